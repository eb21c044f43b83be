apiVersion: v3.0.2
kind: DataContract
id: casecrossover.attributable
name: attributable
version: 1.0.0
status: active
tags:
  - output
description:
  purpose: One row per analysis, estimator and part of the exposure's range, with the events attributed to it.
schema:
  - name: attributable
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
      - name: subgroup
        logicalType: string
        description: '"all", a level of a subgroup, "location=NAME" or "pooled".'
        required: true
      - name: estimator
        logicalType: string
        description: The name of the estimator.
        required: true
      - name: trend_control
        logicalType: string
        description: '"none", or the group that corrects for a trend.'
        required: true
      - name: part
        logicalType: string
        description: '"total" or, for an exposure with a centre, the values "below" it or "above" it.'
        required: true
      - name: fraction
        logicalType: number
        description: The share of the events that is attributable to the exposure.
      - name: fraction_lower
        logicalType: number
        description: Its lower confidence limit.
      - name: fraction_upper
        logicalType: number
        description: Its upper confidence limit.
      - name: number
        logicalType: number
        description: The number of events that is attributable to the exposure.
      - name: number_lower
        logicalType: number
        description: Its lower confidence limit.
      - name: number_upper
        logicalType: number
        description: Its upper confidence limit.
