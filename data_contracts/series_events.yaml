apiVersion: v3.0.2
kind: DataContract
id: casecrossover.series_events
name: series_events
version: 1.0.0
status: active
tags:
  - input
description:
  purpose: One row per event, for the time_stratified design. Other columns serve for subgroups.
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
