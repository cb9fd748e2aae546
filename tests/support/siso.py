"""A small document in the form of SISO-REF-010."""

CURRENT = """<?xml version="1.0" encoding="utf-8"?>
<ebv xmlns="http://www.sisostds.org/schemas/SISO-REF-010/2.7" title="A test edition">
  <enum uid="7" name="Entity Kind"><enumrow value="1" description="Platform" /></enum>
  <cet uid="207" name="Aggregate Types">
    <entity kind="1" domain="1" country="225"><category value="1" description="Team" /></entity>
  </cet>
  <cet uid="30" name="Entity Types">
    <!-- <entity kind="1" domain="2" country="225"><category value="1" description="No" /> -->
    <entity kind="1" domain="3" country="225" />
    <entity kind="1" domain="1" country="225">
      <category value="1" description="Tank">
        <subcategory_range value_min="10" value_max="20" description="Trial tank">
          <specific value="1" description="Trial tank, first batch" />
        </subcategory_range>
        <subcategory value="15" description="Char léger" />
      </category>
    </entity>
    <entity kind="1" domain="2" country="225">
      <category value="1" description="Fighter/Air Defense">
        <cr value="9" />
        <subcategory value="3" description="F-16 Falcon">
          <specific value="3" description="F-16C">
            <extra value="1" description="F-16C, Block 25" />
          </specific>
          <specific value="4" description=""><extra value="1" description="F-16D/30" /></specific>
          <specific value="5" description="&lt;b&gt;[red]A,&#10;B&#x9b;&amp;" />
        </subcategory>
      </category>
    </entity>
    <entity kind="2" domain="1" country="225">
      <category value="1" description="Guided">
        <subcategory value="1" description="AIM-9 Sidewinder" />
      </category>
    </entity>
  </cet>
</ebv>
"""


def names_file(folder, text=CURRENT):
    path = folder / "SISO-REF-010.xml"
    path.write_text(text, encoding="utf-8")
    return path
