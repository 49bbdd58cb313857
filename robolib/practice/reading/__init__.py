"""From a downloaded file to monthly returns. `reader` joins these steps:

1. `source` unpacks the file, and `text` or `workbooks` cuts it into `cells`.
2. `locate` finds the dated rows, with `layouts`, `timeline` and `tables`.
3. `headers` and `columns` name the columns, and `choice` or `factors` picks the series.
4. `series` reads it, with `stamps`, `dates` and `numerals`.
5. `meaning` and `units` say what it measures, and `months` makes it monthly.

`words` holds the vocabulary of every language.
"""
