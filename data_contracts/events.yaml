apiVersion: v3.0.2
kind: DataContract
id: casecrossover.events
name: events
version: 1.0.0
status: active
tags:
  - input
description:
  purpose: One row per recorded event. Rows on one day are one event.
schema:
  - name: events
    logicalType: object
    properties:
      - name: person_id
        logicalType: string
        description: The person. 17, 17.0 and "17" are one person; "017" is another.
        required: true
        customProperties:
          - property: reading
            value: id
      - name: date
        logicalType: date
        description: The day of the event.
        required: true
      - name: code
        logicalType: string
        description: 'The diagnosis: one column, or a list of which any may match. Compared without case,
          outer spaces or dots.'
        customProperties:
          - property: reading
            value: code
