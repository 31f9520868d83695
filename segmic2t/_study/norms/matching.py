"""Find each scan's row in a table of people. An ambiguous row is not matched."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence

from ..._io.table_columns import PARTICIPANT, SESSION, labels_in, path_in
from ..._io.user_table import TableRow, UserTable, only_row
from ..identity import Identity, bare_label, identity_of, normalised
from ..record import Record

_ENDING = re.compile(r"\.(nii|mnc|mgz|mgh|nrrd|nhdr|hdr|img|npy|png|tiff?)(\.gz)?$", re.IGNORECASE)


def _key(row: TableRow, column: str) -> str:
    return _ENDING.sub("", row.text(column) or "").removeprefix("'")


def _spellings(labels: Iterable[str], typed: Collection[str]) -> dict[str, list[str]]:
    """Return the typed texts that mean each label: itself, or else those that fit no other."""
    labels, alike, found = set(labels), defaultdict(list), defaultdict(list)
    for label in labels:
        alike[bare_label(label)].append(label)
    for text in typed:
        meant = [text] if text in labels else alike.get(bare_label(text), [])
        # A prefix before sub- is dropped from labels only: north_sub-01 is not south_sub-01.
        if text in labels or (len(meant) == 1 and meant[0] not in typed and "_sub-" not in text):
            found[meant[0]].append(text)
    return found


def _session(row: TableRow) -> str:
    """Return the session that a row states, in a column of its own or in its scan's name."""
    column = row.table.first(*SESSION)
    return (column and row.text(column)) or identity_of(_key(row, "name")).session or ""


def rows_of_session(rows: Sequence[TableRow], session: str | None) -> list[TableRow]:
    """Keep the rows of this session, or else those that name none."""
    if not session and len(rows) == 1:
        return list(rows)
    typed = {_session(row) for row in rows} - {""}
    meant = _spellings([session], typed).get(session) if session else None
    return [row for row in rows if _session(row) in (meant or [""])]


def _by_path(table: UserTable, records: Mapping[str, Record]) -> dict[str, list[TableRow]]:
    """Match by the scan's file, or once the scans have been moved, by its name and its folder's."""
    rows_by_key, names_by_key = defaultdict(list), defaultdict(list)
    found: dict[str, list[TableRow]] = {}
    for row in table.rows:
        if path := path_in(row, "path"):
            rows_by_key[path.parts].append(row)
            rows_by_key[path.parts[-2:]].append(row)
    if not rows_by_key:
        return {}
    for name, record in records.items():
        path = record.inputs.image.path
        has_moved = not (record.participant_id or path.exists())
        names_by_key[path.parts[-2:] if has_moved else path.parts].append(name)
    for key, names in names_by_key.items():
        rows, paths = rows_by_key[key], {records[name].inputs.image.path for name in names}
        if len(rows) != 1 or len(paths) != 1:
            continue
        stated = labels_in(rows[0])
        if not (agreeing := [name for name in names if _agrees(records[name], stated)]):
            raise rows[0].error(
                "path",
                f"was segmented as {names[0]}, but is labelled {'_'.join(filter(None, stated))} "
                "here. Correct the row, or run segmic2t segment --scans with this table first.",
            )
        found |= dict.fromkeys(agreeing, rows)
    return found


def _agrees(record: Record, stated: tuple[str | None, str | None]) -> bool:
    pairs = zip((record.participant_id, record.session_id), stated, strict=True)
    return all(one == other for one, other in pairs if one and other)


def _labels(name: str, identity: Identity, only_person: bool) -> list[str]:
    """Return the labels that a table may give a scan, from the most specific."""
    if only_person:
        return [identity.participant]
    visit = [f"{identity.participant}_{identity.session}"] if identity.session else []
    return [normalised(name), *visit, identity.participant]


def match_rows(table: UserTable, records: Mapping[str, Record]) -> dict[str, TableRow]:
    """Return each scan's row: by its path, by its name, or by its participant and its session."""
    identities = {name: record.identity(name) for name, record in records.items()}
    matched = _by_path(table, records)
    for column in filter(None, (table.column("name"), table.first(*PARTICIPANT))):
        # A row that is one scan's own, and names no session, says nothing about another scan.
        taken = {row.line for rows in matched.values() for row in rows if not _session(row)}
        rows_by_key, of_names = defaultdict(list), column == table.column("name")
        for row in (row for row in table.rows if row.line not in taken and row.text(column)):
            rows_by_key[_key(row, column)].append(row)
        labels = {
            name: _labels(name, identity, bool(records[name].participant_id) and not of_names)
            for name, identity in identities.items()
        }
        spellings = _spellings((label for some in labels.values() for label in some), rows_by_key)
        for name in [name for name in records if name not in matched]:
            keys = next((spellings[label] for label in labels[name] if label in spellings), [])
            # The labels that a table of scans stated are matched exactly.
            keys = [key for key in keys if key in labels[name] or not records[name].participant_id]
            rows = [row for key in keys for row in rows_by_key[key]]
            if rows := rows_of_session(rows, identities[name].session):
                matched[name] = rows
    remedy = "Keep one, or tell them apart by a column session_id or by the scans' names."
    return {name: only_row(matched[name], name, remedy) for name in records if name in matched}
