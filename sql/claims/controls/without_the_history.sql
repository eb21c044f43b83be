-- Removes a candidate who breaks a rule of history, or differs from its case in a history to match.
-- Reads: control_candidates, and histories for the candidates and their cases.
delete from control_candidates as candidates
using histories as control, histories as its_case
where control.person_id = candidates.person_id and control.index_day = candidates.index_day
    and its_case.person_id = case_person and its_case.index_day = candidates.index_day
    and (false
    {% for rule in history_rules %}
        or control.history_{{ rule.history }} <> {{ rule.must_be | bind }}
    {% endfor %}
    {% for history in matched %}
        or control.history_{{ history }} <> its_case.history_{{ history }}
    {% endfor %}
    )
