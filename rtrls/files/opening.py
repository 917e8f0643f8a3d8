"""Opening a file as whatever it holds."""

from rtrls.files.settings import FileSettings
from rtrls.files.sources import Source
from rtrls.files.text import source
from rtrls.files.text.log import TextLog
from rtrls.wire.channels import Asked
from rtrls.wire.settings import TextSettings


def open_source(path: str, file: FileSettings, text: TextSettings, asked: Asked) -> Source:
    opened = source.Source(path)
    try:
        return TextLog(opened, file, text, asked)
    except BaseException:
        opened.close()
        raise
