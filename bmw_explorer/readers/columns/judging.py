"""Weighing each column's name against its values: the less a name is like a gene's, the less it takes."""

from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np
from scipy import sparse

from bmw_explorer.readers.columns.oddities import Peers, oddities
from bmw_explorer.readers.columns.styles import SYMBOL, WORD, is_ordinary_word, styles_of
from bmw_explorer.readers.matrices import Values
from bmw_explorer.readers.meaning.symbols import CONTROL
from bmw_explorer.readers.missing import without_codes

EMPTY, ODD_NAME = "empty", "not named like a gene"
_JUDGED_CELLS, _JUDGED_VALUES = 2000, 2_000_000
# Beyond this many columns, whole numbers under the name of a gene are looked at only near the table's ends,
# which is where programs put what they add.
_MOST_JUDGED, _ENDS = 200, 30
# The reason to doubt a column, and whether it stays a gene, by its place.
Verdicts = dict[int, tuple[str, bool]]


def judge(values: Values, names: Sequence[str], trusted: Collection[int] = ()) -> Verdicts:
    """The doubtful columns of a cells × columns matrix. The `trusted` ones are doubted only if empty."""
    rows = int(np.clip(_JUDGED_VALUES // len(names), 100, _JUDGED_CELLS))
    block = without_codes(dense(values[:: -(-values.shape[0] // rows)]))
    styles = own_styles(names)
    blank = np.flatnonzero(np.isnan(block).all(axis=0)).tolist()
    # In a handful of cells, a gene may be missing by chance.
    verdicts: Verdicts = {
        column: (EMPTY, False)
        for column in blank
        if (styles[column] > SYMBOL or values.shape[0] >= 3) and np.isnan(dense(values[:, [column]])).all()
    }
    judged = sorted(set(range(len(names))).difference(blank, trusted))
    genelike = np.equal(styles, SYMBOL)
    genelike |= genelike.sum() < 2 and len(names) > 2 * genelike.sum() + 1
    while judged:
        found = _judge_beside(block, names, styles, genelike, judged)
        verdicts |= found
        rejected = [column for column, (_, is_gene) in found.items() if not is_gene and genelike[column]]
        # A few other columns among few genes hide the next ones, so the rest are compared again without them.
        if len(rejected) < 0.1 * genelike.sum() or len(rejected) == genelike.sum():
            break
        genelike[rejected] = False
        verdicts = {column: verdict for column, verdict in verdicts.items() if not verdict[1]}
        judged = [column for column in judged if column not in verdicts]
    return dict(sorted(verdicts.items()))


def own_styles(names: Sequence[str]) -> list[int]:
    """Where most names are of one unusual style, that is how this table's genes are written."""
    styles = styles_of(names)
    usual, count = Counter(styles).most_common(1)[0]
    if count < max(8, 0.6 * len(names)):
        return styles
    return [SYMBOL if style == usual else style for style in styles]


def dense(values: Values) -> np.ndarray:
    return values if isinstance(values, np.ndarray) else sparse.csr_array(values).toarray()


def _judge_beside(
    block: np.ndarray, names: Sequence[str], styles: list[int], genelike: np.ndarray, judged: list[int]
) -> Verdicts:
    peers, verdicts = Peers.of(block[:, genelike]), {}
    plain = np.full(len(names), len(names) > _MOST_JUDGED)
    plain[:_ENDS] = plain[-_ENDS:] = False
    if peers.whole and plain.any():
        plain &= (block == np.rint(block)).all(axis=0)
    for column in judged:
        name, style = names[column], styles[column]
        if (style == SYMBOL and plain[column]) or CONTROL.fullmatch(name):
            continue
        found = list(oddities(block[:, column].astype(np.float64), peers, bool(genelike[column])))
        # Aldoa is a gene and Outlier is not: such a name is doubted sooner, but is no reason to drop it.
        doubted_as = max(style, WORD) if is_ordinary_word(name) else style
        if settling := [oddity for oddity in found if style >= oddity.settles]:
            verdicts[column] = settling[0].reason, False
        elif raising := [o for o in found if (style if o.like_a_gene else doubted_as) >= o.raises]:
            verdicts[column] = raising[0].reason, True
        elif style > SYMBOL or (len(names) <= 3 and is_ordinary_word(name)):
            verdicts[column] = ODD_NAME, True
    return verdicts
