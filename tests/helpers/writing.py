"""Files as users write them."""

import zipfile
from xml.sax.saxutils import escape


def written(folder, content, name="nodes.csv"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name


class Percent(float):
    """A number that a sheet shows as a percentage."""


def _xlsx(sheets):
    def cell(place, value):
        if isinstance(value, str):
            return f'<c r="{place}" t="inlineStr"><is><t>{escape(value)}</t></is></c>'
        return f'<c r="{place}" s="{isinstance(value, Percent):d}"><v>{value}</v></c>'

    def row(line, values):
        cells = (cell(f"{at}{line}", each) for at, each in zip("ABCDEF", values, strict=False))
        return f'<row r="{line}">{"".join(cells)}</row>'

    kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    link = f'<Relationship Id="r{{}}" Type="{kind}/{{}}" Target="{{}}"/>'.format
    links = "".join(link(name, "worksheet", f"worksheets/{name}.xml") for name in sheets)
    listed = "".join(f'<sheet name="{name}" r:id="r{name}"/>' for name in sheets)
    return {
        "_rels/.rels": f"<Relationships>{link(0, 'officeDocument', 'xl/workbook.xml')}"
        "</Relationships>",
        "xl/workbook.xml": f'<workbook xmlns:r="{kind}"><sheets>{listed}</sheets></workbook>',
        "xl/_rels/workbook.xml.rels": f"<Relationships>{links}</Relationships>",
        "xl/styles.xml": '<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="9"/></cellXfs>'
        "</styleSheet>",
    } | {
        f"xl/worksheets/{name}.xml": "<worksheet><sheetData>"
        + "".join(row(*each) for each in enumerate(rows, 1))
        + "</sheetData></worksheet>"
        for name, rows in sheets.items()
    }


def _ods(sheets):
    def cell(value):
        if isinstance(value, str):
            return f'office:value-type="string" office:string-value="{escape(value)}"'
        kind = "percentage" if isinstance(value, Percent) else "float"
        return f'office:value-type="{kind}" office:value="{value}"'

    def row(values):
        cells = "".join(f"<table:table-cell {cell(each)}/>" for each in values or [""])
        return f"<table:table-row>{cells}</table:table-row>"

    tables = "".join(
        f'<table:table table:name="{name}">{"".join(map(row, rows))}</table:table>'
        for name, rows in sheets.items()
    )
    return {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": "<manifest:manifest/>",
        "content.xml": f"<office:document-content>{tables}</office:document-content>",
    }


def workbook(path, change=lambda part: part, **sheets):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, part in (_xlsx if path.suffix == ".xlsx" else _ods)(sheets).items():
            archive.writestr(name, change(part))
    return path
