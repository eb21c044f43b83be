apiVersion: v3.0.2
kind: DataContract
id: casecrossover.series_events
name: series_events
version: 1.1.0
status: active
tags:
  - input
description:
  purpose: One row per event, or per count of events, for the time_stratified design. Other columns
    serve for subgroups.
schema:
  - name: series_events
    logicalType: object
    properties:
      - name: date
        logicalType: date
        description: The day of the event.
        required: true
      - name: location
        logicalType: string
        description: The place, as in the series.
        primaryKey: true
        customProperties:
          - property: reading
            value: label
      - name: count
        logicalType: integer
        description: How many events the row stands for; absent if each row is one. A blank leaves its day
          out, as unknown.
        logicalTypeOptions:
          minimum: 0
      - name: code
        logicalType: string
        description: 'The diagnosis, for an outcome that lists codes: one column, or a list of which any may
          match.'
        customProperties:
          - property: reading
            value: code
