"""Drive a report in the browser."""

import base64
import io

from pypdf import PdfReader
from selenium.webdriver import ActionChains
from selenium.webdriver.common.by import By
from selenium.webdriver.common.print_page_options import PrintOptions
from selenium.webdriver.support.select import Select
from selenium.webdriver.support.wait import WebDriverWait


class Page:
    def __init__(self, browser, folder):
        self.browser, self.folder = browser, folder
        browser.get((folder / "report.html").as_uri())
        self.wait()

    def until(self, condition):
        return WebDriverWait(self.browser, 30, 0.03).until(lambda _: condition())

    def wait(self):
        busy = "#scan:not([hidden]) #result:not([hidden]) [aria-busy=true]"
        self.until(lambda: not self.texts(busy))

    def reload(self):
        self.browser.refresh()
        self.wait()

    def run(self, script, *arguments):
        return self.browser.execute_script(script, *arguments)

    def one(self, selector):
        return self.browser.find_element(By.CSS_SELECTOR, selector)

    def texts(self, selector):
        """The text of each match, with its white space collapsed."""
        script = "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)"
        return [" ".join(text.split()) for text in self.run(script, selector)]

    def text(self, selector):
        return " ".join(self.texts(selector))

    def click(self, selector, text=""):
        """Click the first match whose text starts with `text`, without scrolling to it."""
        self.run(
            "[...document.querySelectorAll(arguments[0])]"
            ".find(e => e.textContent.trim().startsWith(arguments[1])).click()",
            selector,
            text,
        )
        self.wait()

    def open(self, name):
        self.click("#queue li", name)

    def press(self, *keys):
        ActionChains(self.browser).send_keys(*keys).perform()

    def choose(self, label, text):
        select = self.browser.find_element(By.XPATH, f"//label[starts-with(., '{label}')]/select")
        Select(select).select_by_visible_text(text)

    def mark(self, name, verdict):
        self.open(name)
        self.click("#verdicts button", verdict.capitalize())

    def marks(self):
        """The marks that the list shows, by name."""
        return dict(
            self.run(
                "return [...document.querySelectorAll('#queue .mark:not(:empty)')]"
                ".map(e => [e.parentNode.firstChild.textContent.trim(), e.textContent])"
            )
        )

    def save(self):
        """Press the button that saves review.tsv, and return that file's text."""
        self.run(
            "URL.createObjectURL = (blob) => (window.saved = blob, '#');"
            "HTMLAnchorElement.prototype.click = () => {};"
            "document.getElementById('save').click()"
        )
        return self.browser.execute_async_script("saved.text().then(arguments[0])")

    def saved_rows(self):
        """The name, verdict and note in each row of that file."""
        return [line.rpartition("\t")[0] for line in self.save().splitlines()[1:]]

    def pixels(self, selector):
        return self.run("return arguments[0].toDataURL()", self.one(selector))

    def colour_at(self, canvas, x, y):
        """The red, green and blue at these fractions of a canvas's width and height."""
        return self.run(
            "const [c, x, y] = arguments;"
            "return [...c.getContext('2d').getImageData(x * c.width, y * c.height, 1, 1).data]",
            canvas,
            x,
            y,
        )[:3]

    def sheets(self):
        """The pages of a print on A4."""
        options = PrintOptions()
        options.page_width, options.page_height = 21, 29.7
        return PdfReader(io.BytesIO(base64.b64decode(self.browser.print_page(options)))).pages
