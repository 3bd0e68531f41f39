from html.parser import HTMLParser

MARKUP = '<img src=x onerror="alert(1)"> & $a$ costs $2'


class Page(HTMLParser):
    """What a browser would make of a display."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.rows, self.texts = [], [], []
        self.feed(html)
        self.text = " ".join(self.texts)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        if tag == "tr":
            self.rows.append([])

    def handle_data(self, data):
        if self.tags[-1] in ("th", "td"):
            self.rows[-1].append(data)
        if self.tags[-1] != "style":
            self.texts.append(data)
