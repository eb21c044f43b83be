apiVersion: v3.0.2
kind: DataContract
id: casecrossover.decomposition
name: decomposition
version: 1.0.0
status: active
tags:
  - output
description:
  purpose: Each exposure of a series split into its parts, for the first location.
schema:
  - name: decomposition
    logicalType: object
    properties:
      - name: exposure
        logicalType: string
        description: The name of the exposure.
        required: true
        primaryKey: true
      - name: date
        logicalType: date
        description: The day.
        required: true
        primaryKey: true
      - name: value
        logicalType: number
        description: 'The lagged exposure: the sum of the next four.'
      - name: year
        logicalType: number
        description: Its mean over the year.
      - name: month
        logicalType: number
        description: The mean of the rest over the month.
      - name: week
        logicalType: number
        description: The mean of the rest over the week from Monday.
      - name: day
        logicalType: number
        description: The remainder.
