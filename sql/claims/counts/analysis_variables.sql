-- One row per analysis and variable in it. `exposure` numbers the analyses: one for each exposure, contrast
-- and interaction, or for each member of a screen in them. Slot 0 is the exposure and the others are the
-- covariates. Where several exposures share slot 0, they weigh 1, 2, 4 and 8, so that the sum tells them apart.
-- Reads: models, variables.
with analyses as (
    select (row_number() over (order by model, member) - 1)::integer as exposure, model, member
    from (
        select distinct model, member
        from models join variables using (definition)
        where is_screened or (slot = 0 and model not in (select model from models where is_screened))
    )
)

select exposure, model, analyses.member, slot, weight, variable, initiation_days
from analyses
join models using (model)
join variables using (definition)
where not is_screened or variables.member = analyses.member
