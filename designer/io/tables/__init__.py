"""Tables as people save them: finding a header, and reading cells as numbers, levels or labels.

`opening` turns a text file or a workbook into sheets, `frames` does so for a pandas data frame, and `table`
finds the table in one. `cells`, `headers` and `labels` say what its cells mean.
"""
