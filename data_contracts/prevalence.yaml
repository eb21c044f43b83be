apiVersion: v3.0.2
kind: DataContract
id: casecrossover.prevalence
name: prevalence
version: 1.0.0
status: active
tags:
  - output
description:
  purpose: Exposure by time before the index date, at up to 120 periods.
schema:
  - name: prevalence
    logicalType: object
    properties:
      - name: exposure
        logicalType: string
        description: The name of the exposure.
        required: true
        primaryKey: true
      - name: outcome
        logicalType: string
        description: The name of the outcome.
        required: true
        primaryKey: true
      - name: scheme
        logicalType: string
        description: The name of the scheme.
        required: true
        primaryKey: true
      - name: role
        logicalType: string
        description: As in summaries.
        required: true
        primaryKey: true
      - name: before
        logicalType: number
        description: Time from the end of the hazard period back to the end of this one.
        required: true
        primaryKey: true
      - name: exposed
        logicalType: integer
        description: People exposed in the period.
        required: true
      - name: people
        logicalType: integer
        description: People who have the period.
        required: true
