-- Removes a candidate who is not observed in every period that its case has. A control takes those
-- periods, so that a trend weighs on both alike.
-- Reads: control_candidates, observed_periods, observed_spells.
delete from control_candidates
where rowid in (
    select candidate
    from (select rowid as candidate, * from control_candidates) as candidates
    join observed_periods using (case_id)
    anti join observed_spells
        on observed_spells.person_id = candidates.person_id and start_date <= first_day and end_date >= last_day
)
