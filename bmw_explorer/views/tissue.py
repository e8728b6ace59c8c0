from bmw_explorer.views.maps import Layer, LinkedMaps
from bmw_explorer.views.tab import Tab


class TissueView(Tab):
    key = "tissue"

    def __init__(self, store):
        super().__init__(store)
        self.maps = LinkedMaps(self)
        self.follow(self._refresh, "section", "gene", "shapes")

    def _refresh(self):
        s = self.store.section
        if s:
            v = s.columns([self.store.gene])[:, 0]
            self.maps.show(
                s.xy,
                [
                    Layer(self.store.gene, v, "counts"),
                    Layer("b", v, "counts", predicted=v > 3),
                    Layer("c", v - 2, "d", kind="difference"),
                ],
                self.store.shapes,
            )

    def __panel__(self):
        return self.maps
