<qgis version="3.22.0" styleCategories="Symbology">
  <pipe>
    <rasterrenderer type="singlebandpseudocolor" band="1" opacity="1" alphaBand="-1" classificationMin="8.699999809265137" classificationMax="24.600000381469727">
      <rastershader>
        <colorrampshader colorRampType="INTERPOLATED" classificationMode="1" clip="0" minimumValue="8.699999809265137" maximumValue="24.600000381469727" labelPrecision="1">
          <item value="8.699999809265137" color="#ffffd4" alpha="255" label="8.7 m" />
          <item value="12.674999952316284" color="#fed98e" alpha="255" label="12.7 m" />
          <item value="16.65000009536743" color="#fe9929" alpha="255" label="16.7 m" />
          <item value="20.62500023841858" color="#d95f0e" alpha="255" label="20.6 m" />
          <item value="24.600000381469727" color="#993404" alpha="255" label="24.6 m" />
          <rampLegendSettings useContinuousLegend="0" suffix=" m" />
        </colorrampshader>
      </rastershader>
    </rasterrenderer>
  </pipe>
</qgis>