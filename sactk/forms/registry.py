"""The forms of answer, by the names under which they are saved."""

from sactk.forms.form import Form
from sactk.forms.options import OPTIONS
from sactk.forms.quantities import QUANTITIES

FORMS: dict[str, Form] = {form.name: form for form in (OPTIONS, QUANTITIES)}
