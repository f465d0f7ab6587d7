"""The forms of answer, by the names under which they are saved."""

from sactk.arrays import Bools
from sactk.data.panel import Panel
from sactk.forms.form import Form
from sactk.forms.kinds.mixture import Kinds
from sactk.forms.options import OPTIONS
from sactk.forms.quantities import QUANTITIES

FORMS: dict[str, Form] = {form.name: form for form in (OPTIONS, QUANTITIES)}


def by_form(kinds: Kinds) -> dict[Form, Bools]:
    """Each form that some of these rows take, and which rows those are."""
    return {form: rows for form in FORMS.values() if (rows := form.takes(kinds)).any()}


def panel_in(form: Form, panel: Panel) -> Panel | None:
    """The questions that take a form, if there are any."""
    return panel.only(takes) if (takes := form.takes(panel.kinds)).any() else None
