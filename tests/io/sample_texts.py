"""Three shots and a crosstalk matrix, each in many spellings that must read the same."""

import numpy as np

COUNTS = np.array([[12, 0, 3, 1], [7, 2, 0, 0], [1500, 1, 4, 0]])
ROWS = "12,0,3,1\n7,2,0,0\n1500,1,4,0\n"
CLEAN = "HG00,HG01,HG10,HG11\n" + ROWS
SAME_COUNTS = {
    "clean": CLEAN,
    "no header": ROWS,
    "byte-order mark": "\ufeff" + CLEAN,
    "UTF-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": ("Messung, 5 µs\n" + CLEAN).encode("cp1252"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "spellings": 'hg_0_0,"HG(0,1)", TEM10 ,Hg11 (counts)\n' + ROWS,
    "bare indices": "00,01,10,11\n" + ROWS,
    "any order": "HG11,HG10,HG00,HG01\n1,3,12,0\n0,0,7,2\n0,4,1500,1\n",
    "NumPy's commented header": "# HG11 HG10 HG00 HG01\n1.0e0 3 12 0\n0 0 7 2\n0  4 1.5e+03 1\n",
    "decimal commas": "sep=;\nHG00;HG01;HG10;HG11\n12,0;0;3,0;1\n7,0;2;0,0;0\n1.500,0;1;4,0;0\n",
    "titles, comments, blanks": "Run 3,,,\nexposure,10\n\n"
    + CLEAN.replace("\n7", "\n,,,\n# pause\n\n7"),
    "title without a header": "Run 3\n" + ROWS,
    "units": CLEAN.replace("\n", "\ncounts,counts,counts,counts\n", 1),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "quoted": "\n".join(",".join(f'"{c}"' for c in line.split(",")) for line in CLEAN.split()),
}

MATRIX = np.array([[0.9, 0.05], [-0.04, 0.8]])
PLAIN = "0.9,0.05\n-0.04,0.8\n"
SAME_MATRIX = {
    "labels": ",HG00,HG10\nHG00,0.9,0.05\nHG10,-0.04,0.8\n",
    "rows in another order": "out\\in,HG00,HG10\nHG10,-0.04,0.8\nHG00,0.9,0.05\n",
    "columns in another order": '"";"TEM10";"TEM00"\n"hg00";0,05;0,9\n"hg10";0,8;-0,04\n',
    "bare indices": "\t10\t00\n10\t0.8\t-0.04\n00\t0.05\t0.9\n",
    "no corner": "HG10 HG00\nHG10 0.8 -0.04\nHG00 0.05 0.9\n",
    "indented labels": "  ,,HG10,HG00\n  ,HG10,0.8,-0.04\n  ,HG00,0.05,0.9\n",
    "a header": "HG00,HG10\n" + PLAIN,
    "row names": "HG00,0.9,0.05\nHG10,-0.04,0.8\n",
    "titles": "Crosstalk at 1550 nm\n2026-01-05\n\n" + PLAIN,
    "a declared delimiter": "sep=;\n0,9;0,05\n−0,04;0,8\n",
    "remarks": "# measured\n0.9,0.05# first\n  # between\n-0.04,0.8 # second\n",
    "semicolons after rows": "0.9 0.05;\n-0.04 0.8\n",
    "indents": "\t0.9, 0.05,\n\t-0.04, 0.8,\n",
    "a stray quote": '"0.9,0.05\n-0.04,0.8\n',
    "quoted lines": '"0.9,0.05"\n"-0.04,0.8"\n',
}
