"""From a downloaded file to monthly returns.

In the order of the work: `source` unpacks the file, `text` and `workbooks` cut it into `cells`,
`layouts` and `tables` find the dated rows, `columns` picks the series, `stamps`, `dates` and
`numerals` read it, `meaning` says what it measures, and `months` makes it monthly. `words` holds
the vocabulary, and `reader` joins the steps.
"""
