"""`bmw-explorer`, but a fit that asks for `ENDLESS` sweeps stays at its probabilities until it is cancelled.

The real sampler would finish sooner or later, and a test of what happens meanwhile would race with it.
"""

import time
from dataclasses import replace

from bmw_explorer.analysis.fitting import fit_section
from bmw_explorer.cli import main
from bmw_explorer.state import fits

COMMAND = (__spec__.name, "--no-browser")
ENDLESS = 100_000


def stalling(section, shapes, settings, *, monitor, on_preview, on_maps):
    if settings.sweeps != ENDLESS:
        return fit_section(section, shapes, settings, monitor=monitor, on_preview=on_preview, on_maps=on_maps)
    on_preview(fit_section(section, shapes, replace(settings, edge_probabilities=False), monitor=monitor))
    while True:
        monitor.part(0.7, 1, "Edge probabilities").check()
        time.sleep(0.05)


if __name__ == "__main__":
    fits.fit_section = stalling
    raise SystemExit(main())
