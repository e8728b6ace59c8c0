"""The network as GraphML, for Cytoscape and networkx."""

import io
import re
from collections.abc import Mapping, Sequence

import networkx as nx
import numpy as np
import pandas as pd

from bmw_explorer.analysis.references import KnownPairs
from bmw_explorer.presentation.network import Network, Shown, network_of
from bmw_explorer.presentation.tables import gene_table
from bmw_explorer.results.result import Result

FORBIDDEN_IN_XML = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]")


def result_graphml(result: Result, known: KnownPairs | None = None) -> bytes:
    """Every modelled gene with its parameters, and every candidate with its columns as a link and an edge."""
    network = network_of(result, known=known)
    graph = network.graph(np.arange(len(network.edges)))
    for row in gene_table(result).iloc[: len(network.genes)].to_dict("records"):
        graph.nodes[row.pop("gene")].update(
            {name: value for name, value in row.items() if not pd.isna(value)}
        )
    graph.graph.update(
        name=str(result.info["source"]["name"]),
        simulated=bool(result.info["source"]["simulated"]),
        model=result.model,
        adjusted_for=", ".join(result.adjusted_for),
        cell_types=str(result.info.get("cell_types", "")),
        strays_removed=bool(result.info.get("strays_removed", False)),
        links_from_edges=result.links_from_edges,
        stage=str(result.info["stage"]),
        sampler_approximation=str(result.info.get("sampler", {}).get("approximation", "")),
    )
    return _graphml(graph)


def shown_graphml(
    network: Network, shown: Shown, without: Sequence[str] = (), ids: Mapping[str, str] | None = None
) -> bytes:
    """The genes and links that pass the filter. Those that only the moral graph has are marked `moral`."""
    graph = network.graph(shown.links)
    nx.set_node_attributes(graph, dict(ids or {}), "gene_id")
    for *_, attributes in graph.edges(data=True):
        for name in without:
            attributes.pop(name, None)
    graph.remove_nodes_from(set(nx.isolates(graph)) - set(network.genes[shown.genes]))
    graph.add_edges_from(network.genes.to_numpy()[shown.moral].tolist(), association="moral")
    return _graphml(graph)


def _graphml(graph: nx.Graph) -> bytes:
    writer, buffer = nx.GraphMLWriter(graph), io.BytesIO()
    # networkx puts the graph's own attributes last, and Cytoscape then gives them to the last edge.
    for element in writer.xml.findall("graph"):
        element[:] = sorted(element, key=lambda child: child.tag != "data")
    writer.dump(buffer)
    return FORBIDDEN_IN_XML.sub("\ufffd".encode(), buffer.getvalue())
