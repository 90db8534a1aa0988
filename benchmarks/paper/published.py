"""The figures in Casale (2017), by row and column. Errors and failures are percentages."""

Figures = dict[str, dict[float, float | str]]


def _by_column(columns: list[float], rows: dict[str, list[float | str]]) -> Figures:
    return {label: dict(zip(columns, values, strict=True)) for label, values in rows.items()}


# Columns are jobs per class.
ESTIMATION_ERROR = _by_column(
    [2, 20, 40],
    {
        "CA, no limit": [0.3, 0.0, 0.0],
        "CA": [0.3, 0.0, 40.3],
        "MCI3": [90.9, 138.9, 115.1],
        "MCI6": [135.9, 91.1, 118.3],
        "MoM": [15.4, 51.2, 71.0],
        "NOG": [38.6, 92.2, 96.1],
        "RAY": [82.1, 72.8, 59.4],
        "RECAL": [0.3, 31.7, 76.5],
        "TE-2": [38.7, 92.2, 96.1],
        "TE-3": [35.2, 91.3, 95.6],
        "LE": ["< 0.7"] * 3,
    },
)
ESTIMATION_SECONDS = _by_column(
    [2, 20, 40],
    {
        "CA, no limit": [2, 419, 3413],
        "CA": [2, 419, "T"],
        "MCI3": [5, 5, 7],
        "MCI6": [185, 171, 137],
        "MoM": ["T"] * 3,
        "NOG": [1, 1, 8],
        "RAY": [6, 3, 8],
        "RECAL": [3, "T", "T"],
        "TE-2": [143, 174, 138],
        "TE-3": ["T"] * 3,
        "LE": ["2–4"] * 3,
    },
)
SMALL_MODELS = _by_column(
    [2, 4, 8],
    {
        "CUB1": [0.0, 0.4, 8.9],
        "CUB3": [0.0, 0.4, 7.4],
        "CUB5": [0.0, 0.0, 0.7],
        "CUB7": [0.0, 0.0, 0.1],
        "LE": [25.7, 25.2, 24.1],
        "LE-A": [26.7, 23.3, 18.3],
        "RAY": [362.0, 142.7, 96.5],
        "LS1": [23.1, 21.1, 31.6],
        "LS2": [12.1, 12.9, 12.1],
        "LS3": [6.0, 7.0, 7.4],
        "MCI1": [28.9, 41.7, 55.5],
        "MCI2": [9.3, 13.0, 18.1],
        "MCI3": [3.0, 4.1, 5.3],
    },
)
LARGE_MODELS = _by_column(
    [2, 4, 8, 16, 32, 64],
    {
        "CUB1": [0.0, 0.1, 0.4, 1.1, 2.5, 2.9],
        "LE": [1.8, 1.0, 0.7, 0.4, 0.4, 0.5],
        "LE-A": [1.8, 1.0, 0.7, 0.4, 0.4, 0.4],
        "RAY": [14.5, 4.8, 1.4, 0.5, 0.3, 0.4],
        "LS1": [0.9, 0.6, 1.4, 2.4, 2.3, 1.8],
        "LS2": [0.5, 0.5, 1.3, 2.2, 2.2, 1.8],
        "LS3": [0.3, 0.4, 1.2, 2.1, 2.1, 1.7],
        "MCI1": [0.1, 0.1, 0.2, 0.3, 1.5, 6.1],
        "MCI2": [0.0, 0.0, 0.1, 0.1, 0.4, 3.3],
        "MCI3": [0.0, 0.0, 0.0, 0.0, 0.2, 1.6],
    },
)
OPTIMISATION_FAILURES = _by_column(
    [2, 20, 40],
    {
        "CUB1": [0.0, 26.9, 40.3],
        "RAY": [2.7, 16.0, 7.7],
        **{label: [0.0] * 3 for label in ("LE", "LE-A", "MCI3", "NOG")},
    },
)

# Columns are think times, as multiples of the largest demand.
THINK_TIMES = _by_column([0.1, 1, 10, 100], {"PAN": ["none", "none", 26.2, 0.1], "LE": [7.1, 4.8, 2.9, 1.5]})

SINGLE_CLASS = {"CA": 0.058, "LE": 0.28, "LE-A": 24.8, "CUB1": 28.1, "RAY": 26.0, "EOA": 66.1}
