apiVersion: v3.0.2
kind: DataContract
id: casecrossover.quarantine
name: quarantine
version: 1.0.0
status: active
tags:
  - output
description:
  purpose: One row per rejected input row. The columns that were read follow these, as text.
schema:
  - name: quarantine
    logicalType: object
    properties:
      - name: file
        logicalType: string
        description: The input file.
        required: true
      - name: row
        logicalType: integer
        description: The data row in that file, from 1.
        required: true
      - name: reason
        logicalType: string
        description: The rule that it broke.
        required: true
