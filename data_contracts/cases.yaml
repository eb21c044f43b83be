apiVersion: v3.0.2
kind: DataContract
id: casecrossover.cases
name: cases
version: 1.0.0
status: active
tags:
  - output
description:
  purpose: One row per included case, outcome and scheme.
schema:
  - name: cases
    logicalType: object
    properties:
      - name: outcome
        logicalType: string
        description: The name of the outcome.
        required: true
      - name: scheme
        logicalType: string
        description: The name of the scheme.
        required: true
      - name: person_id
        logicalType: string
        description: 'The person: whole numbers if every input stores numbers, otherwise text.'
        required: true
      - name: index_date
        logicalType: date
        description: The event day. A number where the input has day numbers, and empty where it has no
          times.
