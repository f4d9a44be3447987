"""Made-up folders of results, and a reader of their reports."""

import json
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
from matplotlib.image import imsave

import ptadensity as pta
from ptadensity.workflows.run.storage.folder import WRITERS
from tests.made_up_run import RUN

MARKUP = "\"'><script>document.title='ran'</script><img src=x.png onerror=alert(1)>&amp;"
MODEL = {"noise": {"red_noise": {}}, "common": {"gw": {"gamma": 4.25}}}
TAGS = """
    html head meta link style title body h1 h2 h3 div p section ul li code pre table thead tbody tr th td details
    summary span figure img figcaption
"""


class Page(HTMLParser):
    """`texts` holds the text of each element, under its class or else its tag. Only inert markup is let through."""

    def __init__(self, source):
        super().__init__()
        self.texts, self.images, self.open = {}, [], []
        self.feed(source)
        assert self.open == []

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        assert tag in TAGS.split()
        assert set(attributes) <= {
            "class",
            "lang",
            "charset",
            "name",
            "content",
            "http-equiv",
            "rel",
            "href",
            "src",
            "alt",
        }
        assert all(attributes[key].startswith("data:") for key in {"src", "href"} & set(attributes))
        if tag == "img":
            self.images.append(attributes["src"])
        elif tag not in ("meta", "link"):
            self.open.append((attributes.get("class", tag), []))

    def handle_data(self, data):
        for _, parts in self.open:
            parts.append(data)

    def handle_endtag(self, tag):
        key, parts = self.open.pop()
        self.texts.setdefault(key, []).append("|".join(parts) if tag == "tr" else "".join(parts))

    @property
    def text(self):
        return self.texts["body"][0]


def report_of(folder):
    return Page(pta.write_report(folder).read_text(encoding="utf-8"))


def write_png(path):
    imsave(path, np.zeros((2, 3)), format="png")


def write_json(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps({"format_version": 1, **content}))


def write_run(folder, model=MODEL, command="run", **record):
    """With stand-ins for its figures."""
    settings = {"command": command, "data": "my data", "model": model, "form": "collapsed", "chains": 2}
    usual = {"settings": settings, "divergences": 0, "seed": 3, "sampler": "sweeps", "chains": 2, "problems": []}
    run = replace(RUN, record={**RUN.record, **usual, **record}, folder=folder)
    folder.mkdir(parents=True, exist_ok=True)
    for name, write in WRITERS.items():
        write_png(folder / name) if name.endswith(".png") else write(run, folder / name)
    return run


def invocation(*arguments, warnings=()):
    return {"arguments": list(arguments), "directory": "/home/me", "warnings": list(warnings)}
