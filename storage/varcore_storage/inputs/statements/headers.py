"""The columns of positions: those of every row, those that instruments declare, and those of statements."""

from varcore.instruments.table import INSTRUMENTS
from varcore_storage.inputs.vocabulary import POSITION_COLUMNS, Vocabulary

TERMS = list(dict.fromkeys(term for instrument in INSTRUMENTS for term in instrument.terms))
_FIGURES = ("quantity", "market_value", "weight", "notional", "multiplier", "underlying_price", "days_left")
NUMERIC = list(dict.fromkeys([*_FIGURES, *(column for term in TERMS for column in term.numeric)]))
NAMING = ("underlying", "symbol", "isin", "cusip", "name")  # the columns that say which security a row is

_CODES = "isin isin_code cusip security_identifier identifier security_id sedol"
_DESCRIPTIONS = (
    "description security_description name security_name investment_name financial_instrument holding_name issuer_name "
    "company company_name instrument_name fund_name security holding instrument bezeichnung naam"
)
# In order of preference, among the columns and within each.
_LOOSER = {
    "underlying": "holding_ticker ticker_symbol stock_ticker issuer_ticker stock_symbol security_symbol symbol_isin "
    "symbool_isin symbol_cusip symbool tickers symbols bloomberg_ticker slice code stock instrument security asset "
    f"{_CODES} {_DESCRIPTIONS}",
    "symbol": "symbol option_symbol option_code occ_symbol local_symbol ticker contract",
    "isin": "isin isin_code",
    "cusip": _CODES,
    "name": _DESCRIPTIONS,
    "asset_class": "asset_class security_type asset_type instrument_type product_type sec_type asset_category "
    "class_of_shares investment_type holding_type",
    "quantity": "shares_par_value shares_held number_of_shares no_of_shares share_count shares_par shares_quantity "
    "quantity_held units_held par_value par face_value face face_amount par_amount principal_amount nominal "
    "aantal anzahl stuck quantite cantidad quantita",
    "market_value": "market_value current_value total_value mkt_val mkt_value market_val position_value holding_value "
    "mark_value net_liq value mv fair_value lokale_waarde local_value marktwert kurswert wert valeur exposure",
    "weight": "weight weights weighting portfolio_weight fund_weight index_weight percent_of_account of_account "
    "of_acct of_net_assets percent_of_net_assets of_portfolio percent_of_portfolio of_fund of_funds of_nav "
    "allocation target_weight gewichtung",
    "notional": "notional notional_value",
    "price": "last_price last share_price current_price mark_price close_price closing_price close unit_price "
    "mkt_price px_last closing slotkoers koers kurs cours",
    "underlying_price": "underlying_price underlying_last_price underlying_last",
    "currency": "market_value_currency market_price_currency price_currency local_currency trading_currency "
    "currency_primary crncy wahrung devise",
    "side": "position_direction position_side l_s long_or_short pay_receive receive_pay pay_rec pay_rcv pay_or_receive",
    "expiry": "exp",
    "detail": "level_of_detail data_discriminator",
    "days_left": "days_to_last_trading_day days_to_expiry days_to_expiration dte",
    "date": "as_of as_of_date holdings_date position_date valuation_date report_date date",
}


def _vocabulary() -> Vocabulary:
    headers, looser = dict(POSITION_COLUMNS), dict(_LOOSER)
    for term in TERMS:
        own = looser if term.is_loose else headers
        own |= {column: f"{own.get(column, '')} {others}" for column, others in term.columns.items()}
    return Vocabulary((), looser, **headers)


POSITIONS = _vocabulary()
