"""Run the vignettes, and write each one's outputs and figures back into it.

They are Jupytext Markdown notebooks. Those on real data download it, unless SACTK_DATA has it.
"""

import base64
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import jupytext
import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).parent


def render(path: Path) -> None:
    print(f"Running {path.name}", flush=True)
    notebook = jupytext.read(path)
    notebook.cells = [cell for cell in notebook.cells if not cell.metadata.get("output")]
    with tempfile.TemporaryDirectory() as scratch:
        NotebookClient(notebook, timeout=600, record_timing=False).execute(cwd=scratch)
    cells, figures = [], {}
    for cell in notebook.cells:
        cells.append(cell)
        text, images = "", []
        for output in cell.get("outputs", []):
            data = output.get("data", {})
            if "image/png" in data:
                name = f"figures/{path.stem}-{len(figures) + 1}.png"
                figures[name] = base64.b64decode(data["image/png"])
                images.append(f"![Figure {len(figures)}]({name})")
            elif output.get("name") == "stderr":
                raise RuntimeError(f"{path.name} wrote to standard error:\n{output.text}")
            elif not data.get("text/plain", "").startswith("<Axes"):
                text += output.get("text") or data["text/plain"]
        lines = "\n".join(line.rstrip() for line in text.splitlines())
        if shown := [f"```text\n{lines}\n```"] * bool(text) + images:
            cells.append(
                nbformat.v4.new_markdown_cell("\n\n".join(shown), metadata={"output": True})
            )
    notebook.cells = cells
    jupytext.write(notebook, path)
    for name, content in figures.items():
        (FOLDER / name).write_bytes(content)


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(render, [*map(Path, sys.argv[1:])] or sorted(FOLDER.glob("*.md"))))
