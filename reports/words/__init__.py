"""A result in words and small tables. The terminal, a notebook, the page, a workbook and the report all show these."""
