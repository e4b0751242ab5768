"""Every word and picture made from a result, for the terminal, a notebook, the page, a workbook and the report."""
