"""The keys of [data] for tables with no header, and for several of anything."""

import math

import pytest

import forestwave as fw
from tests.tables import forms

ORIGIN = "transmitter = { latitude_deg = 10, longitude_deg = 20 }\n"
BY_NUMBER = "columns = { distance_m = 1, received_power_db = 2 }\n"
TWO_ROWS = {"distance_m": [25, 50], "received_power_db": [-61, -72]}


@pytest.mark.parametrize(
    "content",
    [
        "25,-61\n50,-72\n",
        "25 -61\n50 -72\n",
        "25,0 -61,0\n50,0 -72,0\n",
        "Range test\n\n25,-61\n50,-72\n",
        "Path loss\n25;-61\n50;-72\n",
        "# logger 2, made in 2020\n25,-61,ok\n50,-72,ok\n",
        "25,-61,NA\n50,-72,7.5\n",
        "25,-61,RSSI,Range\n50,-72,RSSI,Range\n",
        "how far,how loud\n25,-61\n50,-72\n",
        "Site,3\nhow far,how loud\nm,dBm\n25,-61\n50,-72\n",
    ],
)
def test_columns_by_position_lose_no_row_and_take_no_header_for_one(table, content):
    data = table(content, BY_NUMBER)
    assert data.columns == TWO_ROWS
    assert set(data.left_out) <= {"standing above the header"}


def test_a_header_of_numbers_is_told_from_data_or_doubted(table):
    content = "Point,50,100\nx,81,91\ny,82,92\n"
    assert table(content, 'columns = { basic_loss_db = "100" }', distance_m=9).columns == {"basic_loss_db": [91, 92]}
    assert "header = true" in table(content, "columns = { basic_loss_db = 3 }", distance_m=9).warnings[0]
    told = table(content, "header = true\ncolumns = { basic_loss_db = 3 }", distance_m=9)
    assert (told.columns, told.warnings) == ({"basic_loss_db": [91, 92]}, [])


@pytest.mark.parametrize("form", [forms.text, forms.xlsx])
def test_in_a_block_letters_are_the_sheets_and_positions_are_the_blocks(table, form):
    content = form([["x", "y", "z", "w"], [1, 1, "d", "p"], [1, 1, 25, -61], [1, 1, 50, -72], [1, 1, 9, 9]])
    for cells in ('cells = "C2:D4"', 'cells = "C3:D4"', 'cells = "c3:d4"\nheader = false'):
        data = table(content, f'{cells}\ncolumns = {{ distance_m = 1, received_power_db = "D" }}')
        assert (data.columns, data.lines) == (TWO_ROWS, [3, 4])


@pytest.mark.parametrize(
    ("keep", "lines"),
    [
        ("{ fresh = 1 }", [2, 4]),
        ("{ fresh = true }", [2, 4]),
        ('{ gateway = ["a", "7"], RSSI = { min = -119 } }', [2, 5]),
        ("{ gateway = 7 }", [5]),
        ("{ 2 = { min = -100, max = -70 } }", [3, 5]),
    ],
)
def test_keep(table, keep, lines):
    data = table("distance_m,RSSI,gateway,fresh\n1,-60,a,1\n2,-70,b,0\n3,-120,a,1.0\n4,-90,7,\n", f"keep = {keep}")
    assert data.lines == lines
    assert sum(map(len, data.left_out.values())) == 4 - len(lines)


def test_files_are_stacked_in_the_order_of_their_numbers(table, write):
    write("log10.csv", "RSSI (dBW),Distance (km)\n-102,0.05\nx,1\n")
    write("log2.csv", "distance_m,Rx power (dBm)\n25,-61\n")
    write("log3.csv", "")
    data = table("", 'file = "log*.csv"', labels=["file"])
    assert (data.columns, data.unit, data.labels) == (TWO_ROWS, "dBm", {"file": ["log2.csv", "log10.csv"]})
    assert data.take([1]).place(0) == "line 2 of log10.csv"
    assert "line 3 of log10.csv" in data.warnings[0]
    assert "no rows come from log3.csv" in data.warnings[1]


def test_a_table_that_lacks_a_column_takes_the_fits_value(table, write):
    write("b.csv", "distance_m,rssi,rx_height_m\n50,-72,9\n")
    arguments = ("distance_m,rssi\n25,-61\n", "", 'file = "b.csv"')
    assert table(*arguments, rx_height_m=2).columns["rx_height_m"] == [2, 9]
    with pytest.raises(fw.InputError, match=r"b\.csv gives rx_height_m"):
        table(*arguments)


def test_a_file_for_each_distance(table, write):
    write("near.txt", "-61\n")
    write("far.txt", "-72\n-73\n")
    write("index.txt", "File;Distance (km)\nnear.txt;0,025\nfar.txt;0,05\n")
    data = table("", 'file = "*.txt"\njoin = "index.txt"\ncolumns = { received_power_db = 1 }')
    assert data.columns == {"distance_m": [50, 50, 25], "received_power_db": [-72, -73, -61]}


def test_hundreds_of_gateways_each_have_their_own_position(table, write):
    places = [[n, 10 + n / 1000, 20] for n in range(1, 301)]
    write("gateways.xlsx", forms.xlsx([["Gateway", "tx_latitude_deg", "tx_longitude_deg"], *places]))
    log = forms.text([["gateway", "lat", "lon", "rssi"], *([n, 10, 20, -90] for n in range(301))])
    data = table(log, ORIGIN + 'join = "gateways.xlsx"')
    # At 10°, a thousandth of a degree northwards is 110.61 m.
    assert data.columns["distance_m"] == pytest.approx([110.61 * n for n in range(1, 301)], rel=1e-4)
    assert data.positions["tx_latitude_deg"] == pytest.approx([place[1] for place in places])
    assert data.left_out == {"no match for 'Gateway' in the joined table": [2]}


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("Lat/Lng", "-10.01, -20.02"),
        ("Position", "(-10.01 -20.02)"),
        ("GPS", "-10.01,-20.02"),
        ("Coordenadas", "-10,01; -20,02"),
        ("Lon, Lat", "-20.02, -10.01"),
        ("geometry", "POINT (-20.02 -10.01)"),
        ("Location", "20.02 W, 10.01 S"),
        ("Location", "10°0'36\"S 20°1'12\"W"),
    ],
)
def test_a_position_in_one_cell(table, header, cell):
    origin = "transmitter = { latitude_deg = -10, longitude_deg = -20 }\n"
    named = origin + f'columns = {{ latitude_deg = "{header}", longitude_deg = "{header}" }}'
    for entry in (origin, named):
        found = table({header: [cell], "rssi": [-60]}, entry).positions
        assert found["latitude_deg"] + found["longitude_deg"] == pytest.approx([-10.01, -20.02])


def test_positions_are_kept_beside_a_column_of_distances(table):
    data = table("distance_m,rssi,lat,lon\n25,-61,10,20\n50,-72,?,20\n")
    assert data.columns == TWO_ROWS
    assert data.positions["latitude_deg"] == pytest.approx([10, math.nan], nan_ok=True)


def test_a_measurement_is_not_paired_with_another_tables_positions(table):
    content = "Unit,RSSI,,Unit,Lat,Lon\n7,-61,,8,10.001,20\n7,-72,,8,10.002,20\n"
    with pytest.raises(fw.InputError, match="different tables") as error:
        table(content, ORIGIN)
    assert forms.remedies(error.value) == []
    assert table(content, ORIGIN + 'columns = { latitude_deg = "Lat", longitude_deg = "Lon" }').lines == [2, 3]
    assert "different tables" in table(content.replace("Unit", "Node", 1), ORIGIN).warnings[0]
    with pytest.raises(fw.InputError, match="different tables") as error:
        table("Unit,RSSI,Where,,Unit,Lat,Lon\n7,-61,10.002 20.0,,8,10.001,20\n", ORIGIN)
    assert forms.remedies(error.value) == ['columns = { latitude_deg = "Where", longitude_deg = "Where" }']


@pytest.mark.parametrize(
    ("content", "wanted"),
    [
        ("Trial,25 m,50 m\n1,81,91\n2,82,92\n", '"50 m"'),
        ("25m,50m\n81,91\n82,92\n", "2"),
        ("25,50\n81,91\n82,92\n", '"50"'),
        ("25,50\n-81,-91\n-82,-92\n", '"B"'),
    ],
)
def test_a_column_for_each_distance(table, content, wanted):
    data = table(content, f"columns = {{ received_power_db = {wanted} }}\nset = {{ distance_m = 50 }}")
    assert (list(map(abs, data.columns["received_power_db"])), data.left_out) == ([91, 92], {})


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("columns = { distance_m = 0 }", "no column 0"),
        ('columns = { distance_m = "Z" }', r"no column 'Z'[\s\S]*2 \(B\)  rssi: -61"),
        ("columns = { distance_m = 1.5 }", "a position from 1"),
        ('cells = "B2"', "is no block"),
        ("keep = { rssi = { above = 3 } }", "min and max"),
        ('keep = { gateway = "c" }', "no rows.*holds a, b"),
        ("set = { distance = 30 }", "distance_m"),
        ("set = { distance_m = [1, 2] }", "one number"),
        ('file = "none*.csv"', "no file matches"),
        ('join = "twice.csv"', "line 2 and line 3 have the same 'gateway'"),
        ('join = "apart.csv"', "shares none"),
        ('join = "places.csv"', "tx_latitude_deg"),
    ],
)
def test_keys_that_cannot_work_are_refused(table, write, entry, message):
    write("twice.csv", "gateway,rx_height_m\na,1\na,2\n")
    write("apart.csv", "name,rx_height_m\na,1\n")
    write("places.csv", "gateway,lat\na,1\n")
    with pytest.raises(fw.InputError, match=message):
        table("distance_m,rssi,gateway,lat\n25,-61,a,1\n50,-72,b,1\n", entry)


def test_a_letter_that_is_also_a_header_is_settled_by_its_company_or_doubted(table):
    content = "d,x,y,z\n25,1,2,-61\n50,1,2,-72\n"
    for distance in ('"d"', '"A"', "1"):
        assert table(content, f'columns = {{ distance_m = {distance}, received_power_db = "D" }}').columns == TWO_ROWS
    data = table(content, 'columns = { distance_m = "D", received_power_db = "z" }')
    assert data.columns == TWO_ROWS
    assert "taken as the header 'd'" in data.warnings[0]


def test_columns_names_a_label_for_a_table_with_no_header(table, write):
    write("stations.csv", "station,distance_m\na,25\nb,50\n")
    entry = 'columns = { station = 1, received_power_db = 2 }\njoin = "stations.csv"\nset = { location = "north" }'
    data = table(
        "a,-61,1\nb,-72,1\na,-63,1\nb,-7\n",
        entry + "\nkeep = { 2 = { max = -61 }, B = [-61, -72] }",
        labels=["station"],
    )
    assert (data.columns, data.labels) == (TWO_ROWS, {"station": ["a", "b"], "location": ["north"] * 2})
    assert data.left_out["a damaged line"] == [4]


def test_files_of_one_name_are_told_apart_by_their_folders(table, write, tmp_path):
    for site, power in (("a", -61), ("b", 127)):
        (tmp_path / site).mkdir()
        write(f"{site}/log.csv", f"25,{power}\n")
    data = table("", BY_NUMBER + 'file = "*/log.csv"')
    assert data.files == ["a/log.csv", "b/log.csv"]
    assert "signed-byte" in data.warnings[0]


def test_a_longitude_is_not_offered_as_a_power(table):
    with pytest.raises(fw.InputError) as error:
        table("-21.771,-43.371,-120\n-21.772,-43.372,-115\n")
    assert forms.remedies(error.value) == ["columns = { received_power_db = 3 }"]
