"""Text as it is really saved: the source, its rows, and the table among them."""

import gzip
import io
import pickle
import unicodedata
import zipfile

import openpyxl
import pytest
from openpyxl.xml.constants import SHARED_STRINGS, SHEET_MAIN_NS

from asfm.errors import InputError
from asfm.io import limits
from tests.io.test_archives import zipped

LONG = "tract,store,metres,people\n007,Café,1500.5,10\n007,Hill top,2,10\n"
LONG += "08,Café,3.25,2000\n08,Hill top,4,2000\n"
MATRIX = "tract,Café,Hill top,people\n007,1500.5,2,10\n08,3.25,4,2000\n"
FLAGS = {
    LONG: {"client": "tract", "candidate": "store", "value": "metres", "weight": "people"},
    MATRIX: {"weight": "people"},
}


def each_line(change):
    return lambda text: "".join(change(line) + "\n" for line in text.splitlines())


def german(text):
    return text.replace(",", ";").replace(".", ",")


WAYS = {
    "clean": str,
    **{name: lambda text, name=name: text.encode(name) for name in
       ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "decomposed accents": lambda text: unicodedata.normalize("NFD", text),
    "gzip": lambda text: gzip.compress(text.encode()),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "tabs": lambda text: text.replace(",", "\t"),
    "bars": lambda text: text.replace(",", "|"),
    "aligned": lambda text: text.replace("Hill top", '"Hill top"').replace(",", "   "),
    "decimal commas": german,
    "thousands points": lambda text: german(text).replace("1500", "1.500").replace("2000", "2.000"),
    "thousands spaces": lambda text: german(text).replace("1500", "1\u202f500"),
    "thousands commas": lambda text: text.replace("1500.5", '"1,500.5"').replace("2000", '"2,000"'),
    "sep line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "title": lambda text: "Distances, 2024\n\n" + text,
    "padded title": lambda text: "Distances,,,\nExported,2024,,\n,,,\n" + text,
    "title with commas": lambda text: "Stores, tracts, metres\n" + german(text),
    "comments": lambda text: "# one, two, three, four, five\n# six\n" + text,
    "footnote": lambda text: text + "\nSource: a survey\n",
    "totals": lambda text: text + ("Total,,1509.75,4020\n" if text == LONG else "Total,1503.75,6,2010\n"),
    "units": lambda text: text.replace("\n", "\n,,m,-\n" if text == LONG else "\n,m,m,persons\n", 1),
    "header again": lambda text: text + text.partition("\n")[0],
    "empty rows": each_line(lambda line: f"{line}\n  \n,,,"),
    "margins": each_line(lambda line: f",{line},,"),
    "spaces": lambda text: text.replace(",", " , ").replace("Hill top", "Hill\xa0top"),
    "quotes": each_line(lambda line: '"' + line.replace(",", '", "') + '"'),
    "letter case": lambda text: text.replace("tract", "TRACT").replace("people", "People"),
}  # fmt: skip


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("text", FLAGS, ids=["long", "matrix"])
def test_every_way_of_saving_gives_the_same_data(parse, text, way):
    """Encodings, delimiters and decoration change neither a number nor an id."""
    data = parse(WAYS[way](text), **FLAGS[text])
    assert (data.matrix, data.weights) == ([[1500.5, 2], [3.25, 4]], [10, 2000])
    assert (data.clients, data.candidates) == (["007", "08"], ["Café", "Hill top"])


@pytest.mark.parametrize("title", ["Benefits\n", "Benefits, 2024\n\n", "Run 7,,\nMade in May,,\n", "# a\n"])
@pytest.mark.parametrize("header", ["", "A,B,C\n"])
def test_a_title_is_found_without_column_names(parse, log, title, header):
    """With no flag to point at the header, a title is still no part of the matrix, and its loss is told."""
    data = parse(title + header + "1,5,3\n4,2,6\n")
    assert (data.matrix, data.candidates) == ([[1, 5, 3], [4, 2, 6]], ["A", "B", "C"] if header else None)
    assert "above the table" in log.notes[0]


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Müller", "Åre"]),
        ("cp1251", ["Москва", "Тверь"]),
        ("gbk", ["北京市朝阳区", "上海市浦东新区"]),
        ("cp932", ["東京スーパー", "おおさか店"]),
        ("cp949", ["서울특별시", "부산광역시"]),
    ],
)
def test_a_code_page_is_guessed_aloud(parse, log, encoding, names):
    """The guess is told with the flag that overrides it, and the flag ends the guessing."""
    content = (",".join(names) + "\n1.5,2\n").encode(encoding)
    assert parse(content).candidates == names
    assert "--encoding" in log.warnings.pop()
    assert (parse(content, encoding=encoding).candidates, log.warnings) == (names, [])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("A,B\n", "line 1: there is a header and no data"),
        ("1,2,3\n4,5\n6,7,8\n", "line 2: this row has 2 fields"),
        ("1,2\n3,4,5\n6,7,8\n", "line 1: this row has 2 fields"),
        ("A,B\n1,2\n1,234,5\n3,4\n", "line 3: .*thousands separator"),
        ("1;2\n3,4\n5,6\n", "line 1: this row has 1 field"),
        ("A,B,C\n1,2\n3,4\n", "line 2: this row has 2 fields"),
        ('A,B\n1,2\n"3,4\n5,6\n', "line 3: a quote is never closed"),
        ("A,B\n\n1,2\n3,#DIV/0!\n", "line 4, column 'B': '#DIV/0!' is not a number"),
        ("Åse,Ørn\n1,2\n".encode() + b"\xe9", "line 3: this is not valid utf-8"),
        (pickle.dumps([[1, 2]]), "pickle"),
        (b"\xd0\xcf\x11\xe0", "Excel"),
        (b"\x1f\x8b\x08", "damaged gzip"),
        (bytes(range(256)), "not text"),
    ],
)
def test_a_broken_file_is_refused_with_its_line(parse, content, cause):
    """No row is padded, cut or swallowed to make a file fit."""
    with pytest.raises(InputError, match=cause):
        parse(content)


def test_a_small_archive_cannot_fill_the_memory(parse, monkeypatch):
    """Unpacking stops at the limit."""
    monkeypatch.setattr(limits, "memory", lambda: 10**6)
    with pytest.raises(InputError, match="too large"):
        parse(gzip.compress(b"1,2\n" * 10**5))


def test_a_client_named_total_is_kept(parse):
    """Only a row that adds up is a row of totals."""
    assert parse("id,A,B\nx,1,2\ny,3,4\nTotal,9,9\n").clients == ["x", "y", "Total"]


@pytest.mark.parametrize(
    ("last", "kept", "warning"),
    [
        ("z,0,9,9,9,all", True, ""),
        ("z,0,3,9,9,all", True, ""),
        ("Total,0,9,9,9,t", True, ""),
        ("Total,0,3,9,9,t", True, "If it holds totals"),
        ("Total,0,3,,,", False, "skipped"),
        ("All,0,3,15,150,t", False, "skipped"),
    ],
)
def test_one_chance_sum_does_not_make_a_row_of_totals(parse, log, last, kept, warning):
    data = parse(f"id,closed,w,x,y,ages\na,0,1,10,100,adult\nb,0,2,20,200,child\n{last}\n", "pmedian")
    assert (len(data.clients), len(log.warnings)) == (2 + kept, bool(warning))
    assert warning in "".join(log.warnings)


@pytest.mark.parametrize("count", [20, 6000])
@pytest.mark.parametrize(("value", "note"), [("-nan(ind)", "a"), ("NaN", "x" * 140_000)], ids=["nan", "long"])
def test_odd_cells_read_alike_in_short_and_long_tables(parse, count, value, note):
    text = "client,candidate,value,note\n" + "".join(f"c{i},s,1,a\n" for i in range(count))
    assert parse(f"{text}z,s,{value},{note}\n", "pmedian", missing=7).matrix[-1] == [7]
    with pytest.raises(InputError, match="not a number"):
        parse(f"{text}z,s,nan(1),a\n", "pmedian")


@pytest.mark.parametrize("shared", [False, True])
def test_the_escapes_of_a_workbook_are_undone_once(parse, shared):
    names = {"Ash_x000D_": "Ash", "a_x005F_x000D_": "a_x000D_", "_xD83C__xDF33_": "🌳"}
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for row in (list(names), [1, 2, 3]):
        book.active.append(row)
    book.save(stream)
    with zipfile.ZipFile(stream) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    if shared:  # as Excel stores text
        sheet, types = "xl/worksheets/sheet1.xml", "[Content_Types].xml"
        for at, name in enumerate(names):
            parts[sheet] = parts[sheet].replace(f't="inlineStr"><is><t>{name}</t></is>', f't="s"><v>{at}</v>')
        items = "".join(f"<si><t>{name}</t></si>" for name in names)
        parts["xl/sharedStrings.xml"] = f'<sst xmlns="{SHEET_MAIN_NS}">{items}</sst>'
        entry = f'<Override PartName="/xl/sharedStrings.xml" ContentType="{SHARED_STRINGS}"/>'
        parts[types] = parts[types].replace("</Types>", f"{entry}</Types>")
    assert parse(zipped(parts)).candidates == list(names.values())
