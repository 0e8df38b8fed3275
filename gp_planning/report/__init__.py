"""Text, HTML and plots. They draw stored numbers and compute none. Internal."""

from gp_planning._base.renderers import Renderers
from gp_planning.report._html import as_html
from gp_planning.report._page import as_page
from gp_planning.report._plots import draw
from gp_planning.report._text import as_details, as_text

RENDERERS = Renderers(text=as_text, details=as_details, html=as_html, page=as_page, picture=draw)
