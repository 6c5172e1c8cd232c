"""How large an input may be. Each bound lies well above real use and is checked before the work."""

MAX_FILE_BYTES = 64 * 2**20  # GasLib-4197, the largest public network, takes 3 MiB
MAX_SHEET_BYTES = 512 * 2**20  # a CSV file, or a workbook once it is unpacked
MAX_SHEET_CELLS = 30_000_000  # six to each point, for sheets with one row per reading
MAX_NESTING = 32  # of XML elements, and of TOML or JSON arrays and tables
MAX_ELEMENTS = 200_000  # nodes and edges together
MAX_ID_LENGTH = 200
MAX_QUANTITY_LENGTH = 80  # characters in a number with its unit
MAX_SERIES_POINTS = 200_000  # in one series: a year in steps of three minutes
# In all the series of a case file, or of its sheets; in a fluctuation; rows in a file of samples.
MAX_TABLE_POINTS = 5_000_000
MAX_RANDOM_INPUTS = 1_000
MAX_TERMS = 200  # Karhunen–Loève terms of one fluctuation
MAX_FAULTS_SHOWN = 40

TOO_MANY_ELEMENTS = (
    f"the network has more than the {MAX_ELEMENTS} elements that gasjax takes; "
    "merge pipes, or take a part of it"
)
MAX_GASES = 24
