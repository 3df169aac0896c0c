"""Execute the notebooks named on the command line, and store them with their outputs."""

import sys
import tempfile

import nbformat
from nbclient import NotebookClient


def refresh(path: str) -> None:
    """Keep what a reader wants to see, and nothing of this machine."""
    notebook = nbformat.read(path, 4)
    metadata = nbformat.from_dict(notebook.metadata)
    with tempfile.TemporaryDirectory() as folder:
        client = NotebookClient(notebook, record_timing=False, coalesce_streams=True)
        client.execute(cwd=folder)
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        # Notices and warnings belong to the person who runs this, and may hold paths.
        notices = [output for output in cell.outputs if output.get("name") == "stderr"]
        sys.stderr.writelines(f"{path}: {notice.text}" for notice in notices)
        cell.outputs = [output for output in cell.outputs if output not in notices]
    notebook.metadata = metadata
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        refresh(name)
