"""What may enter a model, and what may be published. Each question has a file.

Of a new file, which `files` compares with the latest model through the sums of `profile`:
`swapped`, `ids`, `units` and `noise`.
Of a table of features: `features`. Of the new model as a whole: `model`.
"""
