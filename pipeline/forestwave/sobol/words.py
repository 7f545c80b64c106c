"""Sobol indices as text."""

import xarray as xr


def spread_in_words(sd: xr.DataArray) -> str:
    sizes = " to ".join(dict.fromkeys(f"{end.item():.3g}" for end in (sd.min(), sd.max())))
    return f"The {sd.attrs.get('long_name', 'standard deviation')} is {sizes} {sd.attrs.get('units', '')}."


def table_in_words(indices: xr.Dataset) -> str:
    """At a single point, the indices with their intervals. Over a sweep, their means and their extremes."""
    sd, swept = indices["sd"], list(indices["sd"].dims)
    if sd.isnull().all():
        return "The indices are undefined."

    def cell(one: xr.Dataset, order: str) -> str:
        own = one[order]
        low, high = (own.min(), own.max()) if sd.size > 1 else (one[f"{order}_low"], one[f"{order}_high"])
        return f"{own.mean().item():z5.2f} ({low.item():z.2f} to {high.item():z.2f})"

    rows = [("parameter", " first order", " total")]
    for name in indices["parameter"].sortby(-indices["total"].mean(swept)).values:
        one = indices.sel(parameter=name)
        rows.append((name, cell(one, "first_order"), cell(one, "total")))
    width = max(len(row[0]) for row in rows)
    table = "\n".join(f"  {name:{width}}  {first:24}{total}" for name, first, total in rows)
    over = f"Each is the mean over {', '.join(map(str, swept))}, with the least and the greatest in brackets."
    note = over if sd.size > 1 else "The 95% intervals are in brackets."
    return f"{spread_in_words(sd)} These are the shares of its variance:\n{table}\n{note}"
