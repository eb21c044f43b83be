apiVersion: v3.0.2
kind: DataContract
id: casecrossover.summaries
name: summaries
version: 1.0.0
status: active
tags:
  - output
description:
  purpose: One row per case or control and analysis with at least one exposed period.
schema:
  - name: summaries
    logicalType: object
    properties:
      - name: exposure
        logicalType: string
        description: The name of the exposure.
        required: true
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
      - name: is_case
        logicalType: boolean
        description: False in a reference group.
        required: true
      - name: exposed
        logicalType: boolean
        description: 'x: the hazard period is exposed.'
        required: true
      - name: exposed_periods
        logicalType: integer
        description: m1, the hazard period included. A fraction is possible in interviews.
        required: true
      - name: unexposed_periods
        logicalType: integer
        description: m0, likewise.
        required: true
      - name: pt10
        logicalType: integer
        description: x m0.
        required: true
      - name: pt01
        logicalType: integer
        description: (1 - x) m1.
        required: true
      - name: discordant
        logicalType: boolean
        description: m1 > 0 and m0 > 0.
        required: true
      - name: role
        logicalType: string
        description: '"case", "time_controls", "future_cases" or "self".'
        required: true
