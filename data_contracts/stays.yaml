apiVersion: v3.0.2
kind: DataContract
id: casecrossover.stays
name: stays
version: 1.0.0
status: active
tags:
  - input
description:
  purpose: One row per stay in hospital, during which drugs are not recorded. Stays may overlap.
schema:
  - name: stays
    logicalType: object
    properties:
      - name: person_id
        logicalType: string
        description: The person. 17, 17.0 and "17" are one person; "017" is another.
        required: true
        customProperties:
          - property: reading
            value: id
      - name: start_date
        logicalType: date
        description: The day of admission, which still counts as observed.
        required: true
      - name: end_date
        logicalType: date
        description: The day of discharge, which does not.
        required: true
    quality:
      - name: ordered_dates
        description: an end before the start
        type: custom
        engine: casecrossover
        implementation:
          columns:
            - end_date
            - start_date
          invalid_when: end_date < start_date
          remedy: Correct them
