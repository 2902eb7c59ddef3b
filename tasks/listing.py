"""The households of an issued year, selected from the listings that have arrived."""

from psuwalk.notes import Note
from psuwalk.schemas.settings.selection import HouseholdSettings, ListingSettings
from psuwalk.tasks.job import Job
from psuwalk.tasks.stage import Use, stage
from psuwalk.workspace.store import Artifact


@stage(
    "listing",
    reads=("previous_field", "previous_psus"),
    may_read=("previous_listings", "previous_selected_households"),
    writes={"field": Use.YEAR | Use.REPORT, "listings": Use.YEAR, "selected_households": Use.YEAR},
)
def select_from_listing(job: Job) -> Artifact:
    """The take is the one that the year was issued with, whatever the design file says now."""
    from psuwalk.errors import name_some
    from psuwalk.selection.listed import SelectedHouseholds, select_listed
    from psuwalk.selection.listing import check_listing, read_listing
    from psuwalk.selection.take import fix_takes

    settings, segmented = job.settings("listing", ListingSettings), job.value("segmented")
    field, earlier = job.table("previous_field"), None
    if "take" not in field:
        issued = HouseholdSettings(take=job.value("take"))
        field = fix_takes(field, job.table("previous_psus"), issued, segmented=segmented)
    if job.has("previous_listings"):
        tables = job.table("previous_selected_households"), job.table("previous_listings")
        earlier = SelectedHouseholds(*tables, field, [])
    file = read_listing(settings, segmented=segmented)
    listing = check_listing(file, settings, field)
    selected = select_listed(field, listing, job.value("seed"), earlier, job.value("replace"))
    notes = selected.notes
    if job.value("used_for") and settings.year not in file.data:
        message = f"{file.name} is the very file that was the listing of {name_some(job.value('used_for'))}."
        notes = [Note("warning", message), *notes]
    return job.keep(
        notes, field=selected.field, listings=selected.listings, selected_households=selected.households
    )
