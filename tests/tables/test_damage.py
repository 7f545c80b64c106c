"""Lines that parse as numbers, but not as the numbers that were measured."""

import pytest

import forestwave as fw

POWERS = [-54, -58, -62, -66, -70]


def log(separator):
    lines = ["Distance (m),RSSI,SNR", *(f"{20 * row},{power},7" for row, power in enumerate(POWERS, 1))]
    return "\n".join([*lines, ""]).replace(",", separator)


@pytest.mark.parametrize("separator", ",;\t|")
@pytest.mark.parametrize("last", ["120,-7", "120,-7140,-78,7\n"], ids=["cut short", "run together"])
def test_a_line_that_the_logger_did_not_finish_is_left_out(table, separator, last):
    data = table(log(separator) + last.replace(",", separator))
    assert (data.columns["received_power_db"], data.left_out) == (POWERS, {"a damaged line": [7]})


@pytest.mark.parametrize("last", ["120,-74\n", "120,-74,7", "110,-72\n120,-74"])
def test_a_last_line_that_shows_no_cut_is_kept(table, last):
    data = table(log(",") + last)
    assert (data.columns["received_power_db"][-1], data.left_out) == (-74, {})


def test_row_names_with_no_header_are_pointed_out(table):
    """R's write.table writes them so, and every column then stands under its neighbour's header."""
    data = table("Distance (m)\tPath loss\n1\t120\t74\n2\t140\t78\n3\t160\t82\n")
    assert "3 rows, from line 2 on, have other than 2 cells" in data.warnings[0]


def test_a_second_table_in_another_unit_is_refused(table):
    content, columns = "Distance (m),P1\n20,-54\n40,-58\nDistance (km),P1\n0.3,-95\n", "columns.received_power_db = 2\n"
    with pytest.raises(fw.InputError, match=r'(?s)line 4: a second table.*cells = "A1:B3"'):
        table(content, columns)
    assert table(content, columns + 'cells = "A1:B3"').columns["distance_m"] == [20, 40]
    assert table(content.replace(" (km)", ""), columns).left_out == {"'P1' is not a number": [4]}


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [("Rx power (dBm)", "-54", "-88 dBW"), ("RSSI", "-54 dBm", "-88dBW"), ("Rx power (dBW)", "-84", "0.001 mW")],
)
def test_a_column_that_mixes_dbm_and_dbw_is_refused(table, header, first, second):
    with pytest.raises(fw.InputError, match="mixes dBW with"):
        table(f"Distance (m),{header}\n20,{first}\n40,{second}\n")


def test_dbw_in_the_cells_counts_when_tables_are_stacked(table, write):
    write("a.csv", "Distance (m),Rx power (dBm)\n20,-54\n")
    write("b.csv", "Distance (m),Rx power\n40,-88 dBW\n")
    assert table(None, 'file = "*.csv"').columns["received_power_db"] == [-54, -58]
