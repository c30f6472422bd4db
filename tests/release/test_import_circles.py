"""No module imports itself by way of others, not even late or only for its types."""

from graphlib import TopologicalSorter

import grimp


def test_the_source_has_no_import_circle():
    # import-linter's acyclic contract works on whole packages, which may rightly use each other's modules.
    graph = grimp.build_graph("stimrig", "drivers", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    TopologicalSorter(imports).prepare()  # Its CycleError lists the modules of a circle.
