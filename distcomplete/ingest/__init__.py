"""From any source to sorted row blocks, in memory or in a store.

files/ finds the bytes, formats/ makes them named columns, and layouts/ makes those batches of
entries. pipeline.py then runs the phases: parse, numbering, sort and partition.
"""
