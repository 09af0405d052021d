"""What MkDocs needs to build the site from pages that also read well in the repository."""

import html
import inspect
import json
import posixpath
import re
from pathlib import Path

import griffe
from latex2mathml.converter import convert
from mkdocs.plugins import get_plugin_logger
from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parent.parent
LOG = get_plugin_logger("manual")

#: Files from outside docs/, and their places on the site.
OUTSIDE = {
    "CHANGELOG.md": "changelog.md",
    "CONTRIBUTING.md": "contributing.md",
    "LICENSE": "licence.md",
    "data/README.md": "data.md",
    "vignettes/README.md": "vignettes/index.md",
    **{f"vignettes/{p.name}": f"vignettes/{p.stem}.md" for p in ROOT.glob("vignettes/*.ipynb")},
}


def notebook_page(text):
    """A notebook and its stored outputs, as Markdown."""
    parts = []
    for cell in json.loads(text)["cells"]:
        source = "".join(cell["source"])
        parts.append(f"```python\n{source}\n```" if cell["cell_type"] == "code" else source)
        for output in cell.get("outputs", []):
            data = output.get("data") or {"text/plain": output["text"]}
            if "image/png" in data:
                picture = "".join(data["image/png"]).replace("\n", "")
                parts.append(f"![The plot of the code above](data:image/png;base64,{picture})")
            elif 'class="dataframe"' in (table := "".join(data.get("text/html", ""))):
                # The theme styles only the tables that have no class.
                parts.append(re.sub(r"<table[^>]*>", "<table>", table))
            else:
                parts.append(f"```text\n{''.join(data['text/plain']).rstrip()}\n```")
    return "\n\n".join(parts)


def on_files(files, config):
    for source, place in OUTSIDE.items():
        text = (ROOT / source).read_text(encoding="utf-8")
        content = notebook_page(text) if source.endswith(".ipynb") else text
        files.append(File.generated(config, place, content=content))
    return files


def on_page_markdown(markdown, page, **_):
    """Turn links between the repository's files into links between the site's pages."""
    here = page.file.src_uri
    origin = next((source for source, place in OUTSIDE.items() if place == here), f"docs/{here}")

    def relink(match):
        target = posixpath.normpath(posixpath.join(posixpath.dirname(origin), match[1]))
        if target not in OUTSIDE and not target.startswith("docs/"):
            return match[0]
        place = OUTSIDE.get(target, target.removeprefix("docs/"))
        return "](" + posixpath.relpath(place, posixpath.dirname(here) or ".")

    return re.sub(r"\]\(([\w./-]+)(?=[)#])", relink, markdown)


def on_page_content(content, **_):
    """Write equations as MathML, which browsers draw with no script and no network."""

    def mathml(match):
        display = "block" if match[1] == "div" else "inline"
        # The converter lacks \arg, and misreads a brace that is given a size.
        latex = html.unescape(match[2]).replace(r"\arg", r"\operatorname{arg}\,")
        drawn = convert(re.sub(r"\\[bB]igg?[lr]?(?=\\[{}|])", "", latex), display=display)
        if unknown := re.findall(r"\\[^<]+", drawn):
            LOG.warning("The site cannot draw %s in %s", ", ".join(unknown), match[2])
        # The converter's hat is a caret, which Chromium draws through the letter.
        drawn = drawn.replace("&#x0005E;", "&#x002C6;")
        return f'<{match[1]} class="equation">{drawn}</{match[1]}>'

    return re.sub(r'(?s)<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', mathml, content)


def _parameters(function):
    return griffe.Parameters(
        *(
            griffe.Parameter(
                one.name,
                annotation=None if one.annotation is one.empty else one.annotation,
                kind=griffe.ParameterKind[one.kind.name.lower()],
                default=None if one.default is one.empty else repr(one.default),
            )
            for one in inspect.signature(function).parameters.values()
        )
    )


class CompletedOnImport(griffe.Extension):
    """Read from the imported package the signatures and docstrings that it completes on import."""

    def on_function_instance(self, func, **_):
        """The fitting functions gain the shared options."""
        if not any("shows_options" in str(d.value) for d in func.decorators):
            return
        imported = griffe.dynamic_import(func.path)
        if func.docstring:
            func.docstring.value = imported.__doc__
        func.parameters = _parameters(imported)

    def on_class_members(self, cls, agent, **_):
        """The results' members are answers that are bound to them."""
        if cls.name not in ("Results", "PooledResults"):
            return
        for place, (name, own) in enumerate(vars(griffe.dynamic_import(cls.path)).items()):
            if name.startswith("_"):
                continue
            text = griffe.Docstring(
                own.__doc__, parser=agent.docstring_parser, parser_options=agent.docstring_options
            )
            common = {"lineno": cls.lineno + place, "docstring": text}
            if isinstance(own, property):
                member = griffe.Attribute(name, **common)
                member.labels.add("property")
            else:
                returns = inspect.signature(own).return_annotation
                member = griffe.Function(
                    name, parameters=_parameters(own), returns=returns, **common
                )
            cls.set_member(name, member)
