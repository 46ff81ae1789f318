import base64
import io
from html.parser import HTMLParser

import pytest
from PIL import Image

import facesheet
from support import SMALL


class Document(HTMLParser):
    """A page as a browser would take it apart."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.pictures, self._texts = [], {}, []
        self.feed(path.read_text("utf-8"))
        self.text = " ".join(" ".join(self._texts).split())

    def handle_starttag(self, tag, attrs):
        attributes = dict(attrs)
        self.tags.append((tag, attributes))
        if tag == "img":
            data = base64.b64decode(attributes["src"].removeprefix("data:image/png;base64,"))
            self.pictures[attributes["alt"]] = Image.open(io.BytesIO(data)).convert("RGB")

    def handle_data(self, data):
        self._texts.append(data)


@pytest.fixture(autouse=True)
def _drawn(real_pictures):
    pass


@pytest.fixture(scope="session")
def read_page():
    return Document


@pytest.fixture(scope="session")
def small_run(tmp_path_factory):
    """A finished run, with its report. Tests leave its files as they are."""
    return facesheet.run(SMALL, out=tmp_path_factory.mktemp("small") / "run")
