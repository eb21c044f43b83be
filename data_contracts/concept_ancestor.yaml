apiVersion: v3.0.2
kind: DataContract
id: casecrossover.concept_ancestor
name: concept_ancestor
version: 1.0.0
status: active
tags:
  - input
description:
  purpose: 'The OMOP table of that name: one row per concept and descendant.'
schema:
  - name: concept_ancestor
    logicalType: object
    properties:
      - name: ancestor_concept_id
        logicalType: string
        description: A concept that a code list may name.
        required: true
        customProperties:
          - property: reading
            value: label
      - name: descendant_concept_id
        logicalType: string
        description: A concept that it then includes.
        required: true
        customProperties:
          - property: reading
            value: label
