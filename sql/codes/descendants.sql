-- Adds to code_entries one row per descendant of a listed OMOP concept, under the entry that names it.
-- Reads: code_entries, input.concept_ancestor.
insert into code_entries
select distinct list, entry, kind, descendant_concept_id, null, is_exclusion
from code_entries
join input.concept_ancestor on ancestor_concept_id = whole_code(trim(first_code))
where kind = 'code' and fault is null and descendant_concept_id <> ancestor_concept_id
