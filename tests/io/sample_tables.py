"""Thirty shots of a sorter, and their table as instruments and analysis programs write it."""

import numpy as np

import symsr

SORTER = symsr.Demultiplexer(1)
NAMES = ["HG00", "HG01", "HG10", "HG11"]
COUNTS = np.random.default_rng(0).poisson([9, 0.3, 2, 0.1], (30, 4))


def rows(table=COUNTS, delimiter=",", before="", after="", form="{}"):
    """`before` may use {k}, the number of the row."""
    return "".join(
        before.format(k=k) + delimiter.join(map(form.format, row)) + after + "\n"
        for k, row in enumerate(table.tolist(), 1)
    )


def labview(segments, names=NAMES, before="{k}.000\t", mark="."):
    head = (
        f"LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t{mark}\n***End_of_Header***\t\n"
    )
    return head + "".join(
        "\t\nChannels\t4\t\t\t\t\nSamples\t30\t30\t30\t30\t\nDelta_X\t1\t1\t1\t1\t\n"
        "***End_of_Header***\t\t\t\t\t\n"
        + "\t".join(["X_Value", *names, "Comment\n"])
        + rows(part, "\t", before, form="{:.3f}").replace(".", mark)
        for part in np.array_split(COUNTS, segments)
    )


BACKWARDS, CLOCK = COUNTS[:, ::-1], np.cumsum(np.random.default_rng(1).normal(1, 0.05, 30))
NAMED_ROWS = "".join(
    f"{name},{rows(one[None])}" for name, one in zip(NAMES[::-1], BACKWARDS.T, strict=True)
)
READ_WITH_A_NOTE = {
    "LabVIEW": (labview(1), "ignored the column X_Value"),
    "LabVIEW in segments": (labview(10), "X_Value"),
    "LabVIEW in German": (labview(2, mark=","), "X_Value"),
    "LabVIEW without times": (labview(1, before="\t"), "X_Value"),
    "LabVIEW without names": (labview(1, ["Untitled", *(f"Untitled {k}" for k in "123")]), "order"),
    "LabVIEW with a comment": (labview(1).replace("\n3.000\t", "\tlamp on, 2 V\n3.000\t"), "X_"),
    "R": ('"HG11" "HG10" "HG01" "HG00"\n' + rows(BACKWARDS, " ", '"{k}" '), "unnamed"),
    "R without quotes": ("HG11\tHG10\tHG01\tHG00\n" + rows(BACKWARDS, "\t", "{k}\t"), "unnamed"),
    "R without names": ('"V1" "V2" "V3" "V4"\n' + rows(COUNTS, " ", '"{k}" '), "V1, V2, V3, V4"),
    "R's write.csv": ('"","HG00","HG01","HG10","HG11"\n' + rows(before='"{k}",'), "unnamed"),
    "repeated names": ("P,P,P,P\n" + rows(), "P #1, P #2, P #3, P #4"),
    "a counter by its name": ("Samples,a,b,c,d\n" + rows(before="7,"), "column Samples"),
    "a counter by its values": ("Messung,a,b,c,d\n" + rows(before="{k},"), "column Messung"),
    "a counter without a header": (rows(before="{k}0,"), "ignored the column 1"),
    "a clock in an array": (np.c_[COUNTS, CLOCK], "ignored the column 5"),
    "more words than numbers": (
        "Date,Time,a,b,c,d,e,f,g\n" + rows(before="1/5/2026,10:00:{k},", after=",ok,W,on"),
        "ignored the columns Date, Time, e, f, g",
    ),
    "channels with a point": ("1.0,2.0,3.0,4.0\n" + rows(form="{:.1f}"), "taken for a header"),
    "a column of text": ("a,b,c,d,state\n" + rows(after=",ok"), "ignored the column state"),
    "channels from 1": ("1,2,3,4\n" + rows(), "line 1, 1, 2, 3, 4, was taken for a header"),
    "channels from 0": ("run 5\n0,1,2,3\n" + rows(), "line 2, .* a header"),
    "other channels": ("3,5,6,8\n" + rows(), "put a header above it"),
    "channels after a time": ("time,1,2,3,4\n" + rows(before="{k},"), "ignored the column time"),
    "bare modes after a time": ("t,11,10,01,00\n" + rows(BACKWARDS, before="{k},"), "column t"),
    "pandas": (",0,1,2,3\n" + rows(before="{k},"), "in order"),
    "sideways array": (COUNTS.T, "turned into 30 shots"),
    "sideways with a clock": (np.c_[CLOCK, COUNTS].T, "turned"),
    "sideways text": (rows(COUNTS.T), "turned"),
    "sideways with names": (NAMED_ROWS, "turned"),
    "sideways from pandas": (rows(np.arange(30)[None], before=",") + NAMED_ROWS, "turned"),
    "sideways with channels": (rows(COUNTS.T, before="Channel {k},"), "turned"),
}
