apiVersion: v3.0.2
kind: DataContract
id: casecrossover.characteristics
name: characteristics
version: 1.0.0
status: active
tags:
  - output
description:
  purpose: One row per outcome, scheme, group and trait, or level of a trait, which describes what was analysed.
schema:
  - name: characteristics
    logicalType: object
    properties:
      - name: exposure
        logicalType: string
        description: Empty for a row that all exposures share.
      - name: outcome
        logicalType: string
        description: The name of the outcome.
        required: true
      - name: scheme
        logicalType: string
        description: The name of the scheme.
        required: true
      - name: role
        logicalType: string
        description: The group that is described.
        required: true
      - name: trait
        logicalType: string
        description: What is described, such as age, a column of persons or a history.
        required: true
      - name: level
        logicalType: string
        description: One value of the trait. Empty for a trait that is a number.
      - name: count
        logicalType: integer
        description: How many have the level, or have a value of the number.
      - name: share
        logicalType: number
        description: That count as a share of the group, from 0 to 1.
      - name: mean
        logicalType: number
        description: The mean of a trait that is a number.
      - name: sd
        logicalType: number
        description: Its standard deviation.
      - name: minimum
        logicalType: number
        description: Its lowest value.
      - name: q1
        logicalType: number
        description: Its first quartile.
      - name: median
        logicalType: number
        description: Its median.
      - name: q3
        logicalType: number
        description: Its third quartile.
      - name: maximum
        logicalType: number
        description: Its highest value.
