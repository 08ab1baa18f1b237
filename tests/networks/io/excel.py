import pandas as pd
from pandapower.io_utils import to_dict_of_dfs


def to_excel(net, path):
    """The sheets of `pandapower.to_excel`, which itself needs xlsxwriter."""
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        for name, table in to_dict_of_dfs(net, include_results=True, include_empty_tables=False).items():
            table.to_excel(book, sheet_name=name)
