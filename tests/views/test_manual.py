import re

from bmw_explorer.bundled import MANUAL
from bmw_explorer.views.manual import manual_html


def test_the_manual_is_whole_and_needs_nothing_from_elsewhere():
    html = manual_html()
    places, targets = set(re.findall(r' id="(.*?)"', html)), set(re.findall(r'<a href="(.*?)"', html))
    assert {path.stem for path in MANUAL.glob("*.md")} <= places
    assert any("--" in target for target in targets)
    assert {each.removeprefix("#") for each in targets if not each.startswith("https://")} - places == set()
    assert {source[:22] for source in re.findall(r' src="(.*?)"', html)} == {"data:image/png;base64,"}
