"""A report, as the tree that a parser makes of it."""

from html.parser import HTMLParser
from xml.etree.ElementTree import TreeBuilder

VOID = ("meta", "wbr")


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.source, self.builder = source, TreeBuilder()
        self.feed(source.strip())
        root = self.builder.close()
        self.elements = list(root.iter())
        self.text = "".join(root.find("body").itertext())
        self.tags = {element.tag for element in self.elements}
        self.attributes = {name for element in self.elements for name in element.attrib}

    def handle_starttag(self, tag, attrs):
        self.builder.start(tag, dict(attrs))
        if tag in VOID:
            self.builder.end(tag)

    def handle_endtag(self, tag):
        assert self.builder.end(tag).tag == tag

    def handle_data(self, data):
        self.builder.data(data)

    def of_class(self, name):
        return [element for element in self.elements if name in element.get("class", "").split()]

    def texts(self, name):
        return ["".join(element.itertext()) for element in self.of_class(name)]

    def rows(self, name):
        rows = (row for table in self.of_class(name) for row in table.iter("tr"))
        return [["".join(cell.itertext()) for cell in row] for row in rows]
