"""One small matrix, and a way to save it in each supported form."""

import bz2
import gzip
import io
import json
import lzma
import zipfile

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import scipy.io
import scipy.sparse as sp
import xlwt

_rng = np.random.default_rng(0)
GRID = _rng.integers(-8, 9, (14, 6)) / 4
GRID[_rng.random(GRID.shape) < 0.3] = np.nan
GRID[0, 0] = 0
ROWS, COLUMNS = np.nonzero(~np.isnan(GRID))
VALUES = GRID[ROWS, COLUMNS]
ENTRIES = list(zip(ROWS.tolist(), COLUMNS.tolist(), VALUES.tolist(), strict=True))
LONG = pd.DataFrame({"userId": ROWS, "movieId": COLUMNS, "rating": VALUES})
WIDE = pd.DataFrame(GRID).rename_axis("user")
COO = sp.coo_array((VALUES, (ROWS, COLUMNS)), GRID.shape)
CSV = LONG.to_csv(index=False).encode()
ATTRIBUTES = b"".join(b"@attribute %s numeric\n" % name.encode() for name in LONG)


def lines(template):
    return "".join(template.format(*entry) + "\n" for entry in ENTRIES).encode()


def written(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def zipped(members):
    def write(buffer):
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in members.items():
                archive.writestr(name, content)

    return written(write)


def xls(rows):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for i, row in enumerate(rows):
        for j, cell in enumerate(row):
            sheet.write(i, j, cell)
    return written(book.save)


def blocks():
    return "".join(
        f"{j}:\n" + "".join(f"{i},{v},2005-09-06\n" for i, c, v in ENTRIES if c == j)
        for j in range(GRID.shape[1])
    ).encode()


def counted_grid():
    counts = (~np.isnan(GRID)).sum(axis=1)
    return np.column_stack([counts, np.nan_to_num(GRID, nan=99)]).tolist()


FILES = {
    "csv": lambda: CSV,
    "reordered": lambda: LONG[["rating", "movieId", "userId"]].to_csv(index=False).encode(),
    "saved index": lambda: LONG.to_csv().encode(),
    "tsv": lambda: lines("{}\t{}\t{}"),
    "spaces": lambda: lines("{:>4} {:>4} {:>8}"),
    "colons": lambda: lines("{}::{}::{}::978300760"),
    "quoted": lambda: b'"User-ID";"ISBN";"Book-Rating"\n' + lines('"{}";"{}";"{}"'),
    "decimal commas": lambda: LONG.to_csv(index=False, sep=";", decimal=",").encode(),
    "savetxt": lambda: written(lambda f: np.savetxt(f, LONG.to_numpy(), header="row col value")),
    "titles": lambda: b"Survey, spring\n\n# second wave\n" + CSV + b",,\n\n",
    "utf-16": lambda: CSV.decode().replace("\n", "\r\n").encode("utf-16"),
    "bom and cr": lambda: b"\xef\xbb\xbf" + CSV.replace(b"\n", b"\r"),
    "json lines": lambda: LONG.to_json(orient="records", lines=True).encode(),
    "json": lambda: json.dumps(LONG.to_dict("records"), indent=1).encode(),
    "parquet": lambda: LONG.to_parquet(),
    "feather": lambda: written(LONG.to_feather),
    "xlsx": lambda: written(lambda f: LONG.to_excel(f, index=False, startrow=2, startcol=1)),
    "xls": lambda: xls([list(LONG), *ENTRIES]),
    "wide": lambda: WIDE.to_csv().encode(),
    "wide with index": lambda: pd.DataFrame(GRID).to_csv(na_rep="NA").encode(),
    "bare grid": lambda: WIDE.to_csv(header=False, index=False).encode(),
    "wide parquet": lambda: WIDE.rename(columns=str).rename(index=str).to_parquet(),
    "wide xlsx": lambda: written(WIDE.to_excel),
    "counted grid": lambda: zipped({"grid.xls": xls(counted_grid())}),
    "blocks": blocks,
    "arff": lambda: b"@relation r\n" + ATTRIBUTES + b"@data\n" + lines("{},{},{}"),
    "counts": lambda: b"14\n6\n%d\n" % len(ENTRIES) + lines("{} {} {}"),
    "pivot": lambda: LONG.pivot(index="userId", columns="movieId").to_csv().encode(),
    "matrix market": lambda: written(lambda f: scipy.io.mmwrite(f, COO, comment="a note")),
    "dense matrix market": lambda: written(lambda f: scipy.io.mmwrite(f, GRID)),
    "npy": lambda: written(lambda f: np.save(f, GRID)),
    "dense npz": lambda: written(lambda f: np.savez(f, GRID)),
    "coo npz": lambda: written(lambda f: sp.save_npz(f, COO)),
    "csc npz": lambda: written(lambda f: sp.save_npz(f, COO.tocsc(), compressed=False)),
    "gzip": lambda: gzip.compress(CSV, mtime=0),
    "bzip2": lambda: bz2.compress(CSV),
    "xz": lambda: lzma.compress(CSV),
    "zstd": lambda: pa.compress(CSV, "zstd", asbytes=True),
    "zip": lambda: zipped({"ml/README.txt": "a", "ml/movies.csv": "a,b", "ml/ratings.csv": CSV}),
    "zipped parquet": lambda: zipped({"a.parquet": LONG.to_parquet(), "__MACOSX/._a": "b"}),
}

OBJECTS = {
    "frame": lambda: LONG,
    "shuffled frame": lambda: LONG.set_axis(list("abc"), axis=1).sample(frac=1, random_state=0),
    "indexed frame": lambda: LONG.set_index(["userId", "movieId"]),
    "categories": lambda: LONG.astype({"userId": "category", "rating": "Float32"}),
    "series": lambda: pd.DataFrame(GRID).stack(),
    "wide frame": lambda: pd.DataFrame(GRID),
    "pivot": lambda: LONG.pivot(index="userId", columns="movieId", values="rating"),
    "arrow": lambda: pa.Table.from_pandas(LONG),
    "dask frame": lambda: dd.from_pandas(LONG, npartitions=3),
    "wide dask frame": lambda: dd.from_pandas(WIDE, npartitions=3),
    "dask array": lambda: da.from_array(GRID, chunks=4),
    "coo": lambda: COO,
    "csr": lambda: sp.csr_matrix(COO),
    "nan": lambda: GRID,
    "masked": lambda: np.ma.array(np.nan_to_num(GRID, nan=np.inf), mask=np.isnan(GRID)),
    "records": lambda: LONG.to_records(index=False),
    "tuple": lambda: (ROWS, COLUMNS, VALUES),
    "dictionary": lambda: LONG.to_dict("list"),
    "list": lambda: ENTRIES,
}
