"""The commands, as billing and customer care send them."""

from datetime import date, datetime
from typing import Annotated, Literal

from msgspec import UNSET, Meta, Struct, UnsetType, field

from enforcer import limits
from enforcer.catalog.schema import MOST_CONTRACT_MONTHS

Text = Annotated[str, Meta(min_length=1, max_length=limits.NAME_CHARACTERS)]
Number = Annotated[str, Meta(description="An E.164 number", examples=["48100000001"])]
Imsi = Annotated[str, Meta(pattern=r"^[0-9]{6,15}$")]
Amount = Annotated[int, Meta(ge=0, le=limits.COUNTER)]
CycleDay = Annotated[int, Meta(ge=1, le=31)]
ContractMonths = Annotated[int, Meta(ge=0, le=MOST_CONTRACT_MONTHS)]


class _Command(Struct, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    id: Text | None = None
    note: Annotated[str, Meta(max_length=limits.NOTE_CHARACTERS)] | None = None

    @property
    def kind(self) -> str:
        return str(self.__struct_config__.tag)


class OpeningLot(Struct, forbid_unknown_fields=True):
    bucket: Text
    size: Annotated[Amount, Meta(description="The bytes that are left")]
    ends: Annotated[datetime | None, Meta(description="Null if the bucket lasts forever")] = None


class OpeningSim(Struct, forbid_unknown_fields=True, omit_defaults=True):
    subscriber: Number
    imsi: Imsi | None = None
    user_name: Text | None = None
    suspended: bool = False


OpeningSims = Annotated[list[OpeningSim], Meta(max_length=limits.SIMS_IN_ACCOUNT)]
PackCount = Annotated[int, Meta(ge=0, le=limits.PACKS_IN_OPENING)]


class OpenAccount(_Command, tag="open_account"):
    account: Text
    plan: Text
    subscribers: Annotated[list[Number], Meta(min_length=1, max_length=limits.SIMS_IN_ACCOUNT)]
    activated: date | None = None
    cycle_day: CycleDay | UnsetType = UNSET
    contract_months: ContractMonths = 24
    discount: Amount = 0
    options: dict[Text, bool] = field(default_factory=dict)
    used: dict[Text, Amount] = field(default_factory=dict)
    lots: Annotated[list[OpeningLot], Meta(max_length=limits.LOTS_IN_OPENING)] = field(
        default_factory=list
    )
    packs: dict[Text, PackCount] = field(default_factory=dict)
    sims: OpeningSims = field(default_factory=list)
    moving_in: Annotated[bool, Meta(description="From another system: no notice is sent")] = False


class CloseAccount(_Command, tag="close_account"):
    account: Text


class AddSubscriber(_Command, tag="add_subscriber"):
    account: Text
    subscriber: Number


class RemoveSubscriber(_Command, tag="remove_subscriber"):
    subscriber: Number


class SuspendSubscriber(_Command, tag="suspend_subscriber"):
    subscriber: Number


class ResumeSubscriber(_Command, tag="resume_subscriber"):
    subscriber: Number


class EraseSubscriber(_Command, tag="erase_subscriber"):
    subscriber: Number


class PortNumber(_Command, tag="port_number"):
    subscriber: Number
    to: Number


class SetLimit(_Command, tag="set_limit"):
    subscriber: Number
    limit: Text
    size: Annotated[
        Amount | Literal["off", "default"],
        Meta(
            description="Bytes, or hundredths for money; `off` for none, `default` for the plan's"
        ),
    ]
    this_period: Annotated[bool, Meta(description="Only until the period ends")] = False


class SetOverride(_Command, tag="set_override"):
    subscriber: Number
    speed: Annotated[
        str | dict[Literal["down", "up"], str] | None,
        Meta(description="As in an offer, or null to end it", examples=["2 Mb/s", "blocked"]),
    ]
    until: datetime | None = None


AliasKind = Literal["imsi", "user_name"]


class AddAlias(_Command, tag="add_alias"):
    subscriber: Number
    imsi: Imsi | None = None
    user_name: Text | None = None


class RemoveAlias(AddAlias, tag="remove_alias"):
    pass


class ChangePlan(_Command, tag="change_plan"):
    account: Text
    plan: Text
    force: Annotated[bool, Meta(description="To any plan of any offer")] = False


class CorrectAccount(_Command, tag="correct_account"):
    account: Text
    activated: date | None = None
    cycle_day: CycleDay | None = None
    contract_months: ContractMonths | None = None


class UpdateAccount(_Command, tag="update_account"):
    """What `open_account` should have said. A field that is left out stays as it is."""

    account: Text
    plan: Text | None = None
    activated: date | None = None
    cycle_day: CycleDay | None = None
    contract_months: ContractMonths | None = None
    discount: Amount | None = None
    options: dict[Text, bool] = field(default_factory=dict)
    used: dict[Text, Amount] = field(default_factory=dict)
    packs: dict[Text, PackCount] = field(default_factory=dict)
    subscribers: Annotated[list[Number], Meta(max_length=limits.SIMS_IN_ACCOUNT)] = field(
        default_factory=list
    )
    sims: OpeningSims = field(default_factory=list)
    source: Annotated[Text | None, Meta(description="The id of the opening that it follows")] = None


class SetOption(_Command, tag="set_option"):
    account: Text
    option: Text
    enabled: bool


class SetDiscount(_Command, tag="set_discount"):
    account: Text
    discount: Amount


class BuyPack(_Command, tag="buy_pack", kw_only=True):
    account: Text
    pack: Text
    id: Text  # required, so that a repeated purchase is never paid for twice


class CancelPack(_Command, tag="cancel_pack", kw_only=True):
    account: Text
    pack: Text
    id: Text


class GrantData(_Command, tag="grant_data", kw_only=True):
    account: Text
    bytes: Annotated[int, Meta(ge=1, le=limits.COUNTER)]
    id: Text


class AdjustUsage(_Command, tag="adjust_usage", kw_only=True):
    account: Text
    bucket: Annotated[Text, Meta(description="A bucket, a cap or a total, as a status names it")]
    bytes: Annotated[
        int,
        Meta(ge=-limits.COUNTER, le=limits.COUNTER, description="Or hundredths, for money"),
    ]
    id: Text
    period: Literal["current", "previous"] = "current"
    subscriber: Annotated[Number | None, Meta(description="For a limit of each SIM")] = None


AccountCommand = (
    OpenAccount
    | CloseAccount
    | AddSubscriber
    | ChangePlan
    | CorrectAccount
    | UpdateAccount
    | SetOption
    | SetDiscount
    | BuyPack
    | CancelPack
    | GrantData
    | AdjustUsage
)
SimCommand = (
    RemoveSubscriber
    | SuspendSubscriber
    | ResumeSubscriber
    | EraseSubscriber
    | PortNumber
    | AddAlias
    | RemoveAlias
    | SetLimit
    | SetOverride
)
Command = AccountCommand | SimCommand


def alias(kind: AliasKind, value: str) -> str:
    """The name under which a SIM is found by something other than its number."""
    return f"{kind}:{value}"


def aliases_in(command: AddAlias | OpeningSim) -> list[str]:
    given: dict[AliasKind, str | None] = {"imsi": command.imsi, "user_name": command.user_name}
    return [alias(kind, value) for kind, value in given.items() if value is not None]


def names_joining(command: Command) -> list[str]:
    """The numbers and aliases that the command would bring into its account."""
    match command:
        case OpenAccount() | UpdateAccount():
            return command.subscribers + [name for sim in command.sims for name in aliases_in(sim)]
        case AddSubscriber():
            return [command.subscriber]
        case PortNumber():
            return [command.to]
        case RemoveAlias():
            return []
        case AddAlias():
            return aliases_in(command)
    return []


def frees_names(command: Command) -> bool:
    return isinstance(command, CloseAccount | RemoveSubscriber | PortNumber | RemoveAlias)


def replaces_aliases(command: Command) -> bool:
    """Whether it may free aliases that it does not name."""
    return isinstance(command, UpdateAccount) and any(map(aliases_in, command.sims))
