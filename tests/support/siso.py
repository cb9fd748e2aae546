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
    <entity kind="2" domain="9" country="222">
      <category value="1" description="Guided">
        <subcategory value="1" description="Type 53 torpedo" />
      </category>
      <category value="2" description="Ballistic">
        <subcategory value="1" description="82 mm">
          <specific value="1" description="HE bomb" />
        </subcategory>
        <subcategory value="2" description="FAB-250" />
      </category>
    </entity>
    <entity kind="1" domain="3" country="224">
      <category value="0" description="Other" />
      <category value="50" description="Frigate">
        <subcategory value="0" description="Other">
          <specific value="1" description="Trials frigate" />
        </subcategory>
        <subcategory value="1" description="Duke class">
          <specific value="0" description="Unspecified" />
          <specific value="1" description="(deprecated)" />
        </subcategory>
        <subcategory value="2" description="City class">
          <specific value="0" description="City class, first batch">
            <extra value="0" description="City class, first batch, Other" />
          </specific>
        </subcategory>
      </category>
    </entity>
    <entity kind="3" domain="1" country="225">
      <category value="10" description="Army">
        <subcategory value="1" description="Crew" />
        <subcategory_xref xref="900" description="Equipment">
          <specific value="2" description="Pair" />
        </subcategory_xref>
      </category>
      <category value="11" description="Navy">
        <subcategory_xref value="5" xref="900" description="Diver">
          <specific value="1" description="Clearance diver" />
        </subcategory_xref>
      </category>
    </entity>
  </cet>
  <enum uid="900" name="Equipment">
    <enumrow value="0" description="Other" />
    <enumrow value="7" description="Rifleman" />
  </enum>
</ebv>
"""


def names_file(folder, text=CURRENT):
    path = folder / "SISO-REF-010.xml"
    path.write_text(text, encoding="utf-8")
    return path
